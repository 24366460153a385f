import importlib
import os
import re
import time

import numpy as np
import pandas as pd
import psutil
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

import ewsim
from ewsim import ChainWarning, ExponentialWeightsRegressor, InputError, ReliabilityWarning, infer
from ewsim.fitting.rows import robustness
from tests.helpers import ROOT
from tests.kernels.plain import enumerated

TRIAL = pd.read_csv(ROOT / "examples/trial.csv", index_col="sample")
X, Y = TRIAL.drop(columns="y").astype(float).copy(), TRIAL["y"]
METHODS = ["ew_joint", "ew_equivariant", "double_selection", "ew", "dla", "silm", "dml"]


def ends(x=X, y=Y, **options):
    return infer(x, y, **{"of": "dose", "second_interval": False} | options).conf_int().to_numpy()


def test_every_public_name_exists():
    assert all(getattr(ewsim, name).__name__ == name for name in ewsim.__all__)


@pytest.mark.parametrize(
    "options", [{}, {"method": "ew_equivariant"}, {"cluster": np.arange(80) // 4, "keep": "age"}]
)
def test_the_default_interval_moves_just_as_it_should(options):
    base = ends(**options)
    scales = np.random.default_rng(0).choice([-1e-3, 7, 1e5], X.shape[1])
    dose_scale = scales[X.columns.get_loc("dose")]
    assert_allclose(ends(y=1000 * Y, **options), 1000 * base, rtol=1e-8)
    assert_allclose(ends(x=X * scales, **options), np.sort(base / dose_scale), rtol=1e-8)
    assert_allclose(ends(x=X + 100, y=Y - 40, **options), base, rtol=1e-8)
    assert_allclose(ends(y=Y + 25 * X["dose"], **options), base + 25, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_coefficient_in_any_units(method):
    result = infer(X + 50, 1000 * Y + 9, "dose", method=method)
    assert (np.abs(result.params - 800) < 3 * result.bse).all()
    assert (result.bse < 250).all()
    assert (result.pvalues < 0.01).all()


@pytest.mark.parametrize(
    ("method", "target"),
    [
        *((name, "noise_variance") for name in ("ew_equivariant", "ew", "sl", "rcv_sis")),
        *((name, "signal_variance") for name in ("ew_equivariant", "ew", "chive")),
    ],
)
def test_variances_scale_with_the_square_of_the_response(method, target):
    options = {"of": None, "method": method, "target": target}
    assert_allclose(ends(y=30 * Y + 5, **options), 900 * ends(**options), rtol=1e-6)
    assert infer(X, Y, **options).pvalues.isna().all()


def test_with_few_columns_it_can_be_least_squares_with_an_intercept():
    few = X[["dose", "age", "gene3", "gene40"]]
    result, ols = (
        infer(few, Y, ["age", "dose"], level=0.9, method="ew_equivariant", sizes=3),
        sm.OLS(Y, sm.add_constant(few)).fit(),
    )
    assert_allclose(result.conf_int(), ols.conf_int(0.1).loc[["age", "dose"]])
    assert_allclose(result.pvalues, ols.pvalues[["age", "dose"]], rtol=1e-6)
    assert "90% confidence intervals" in result.summary()
    alone = sm.OLS(Y, sm.add_constant(X["dose"])).fit()
    assert_allclose(ends(x=X[["dose"]], method="ew_equivariant"), alone.conf_int().loc[["dose"]])


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"double_selection"}))
@pytest.mark.parametrize(("rows", "columns"), [(12, 2), (12, 100), (80, 3)])
def test_every_method_copes_with_a_small_table(method, rows, columns):
    result = infer(X.iloc[:rows, :columns], Y[:rows], "dose", method=method)
    assert (result.conf_int()["lower"] < result.params).all()


def test_the_manuals_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(
        (ROOT / "docs/how-to/your-data.md").read_text().split("```python")[1].split("```")[0], names
    )
    assert set(names["frequencies"].nlargest(3).index) == {"dose", "gene3", "gene40"}


def test_arrays_frames_and_a_named_response_agree():
    base = ends()
    assert_allclose(ends(X.to_numpy(), list(Y), of=0), base)
    assert_allclose(ends(TRIAL, "y"), base)
    assert_allclose(ends(of=["age", "dose"])[1:], base)


def test_short_chains_warn_and_longer_ones_do_not(recwarn):
    infer(X, Y, "dose")
    assert not recwarn.list
    with pytest.warns(ChainWarning, match="disagree on 'dose'"):
        infer(X, Y, "dose", burn_in=20, steps=50, method="ew_equivariant")
    with pytest.warns(ChainWarning, match="disagree on 'dose'"):
        infer(X, Y, "dose", burn_in=0, steps=1, chains=2, spare_columns=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"of": "doze"}, "did you mean 'dose'"),
        ({"of": None}, "name the columns of interest"),
        ({"method": "ls"}, "oracle"),
        ({"method": "sl"}, "applies only to noise_variance"),
        ({"level": 95}, "between 0 and 1"),
        ({"step": 5}, "did you mean 'steps'"),
        ({"y": Y[:50]}, "80 rows, but y has 50"),
        ({"y": Y[::-1]}, "different indexes"),
        ({"y": 0 * Y}, "constant"),
        ({"x": X.assign(age=X["age"].mask(X.index == "S07"))}, "column 'age', row S07"),
        ({"x": X.assign(dose="a")}, "'dose' is constant"),
        ({"of": [True, False]}, "True or False for each of the 122 columns"),
        ({"of": True}, "boolean mask"),
        ({"cluster": np.arange(80) // 4, "method": "dla"}, "dla cannot honour clusters"),
        ({"adjust": "fdr"}, "unknown adjustment"),
        ({"jobs": 0}, "must be 1 or more"),
        ({"keep": "age", "ignore": "age"}, "both asked for and ignored"),
        ({"x": X.assign(dose=1.0)}, "'dose' is constant"),
        ({"x": X.assign(mg=1000 * X["dose"])}, "'mg' is 'dose' in other units"),
        ({"x": X[:5], "y": Y[:5]}, "too few rows"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        ends(**arguments)


@parametrize_with_checks([ExponentialWeightsRegressor(burn_in=100, steps=200)])
def test_the_regressor_follows_scikit_learn(estimator, check):
    check(estimator)


def test_the_regressor_matches_the_exact_weights():
    x, y = X.iloc[:30, :10].to_numpy(), Y[:30].to_numpy()
    model = ExponentialWeightsRegressor([3], [1.0], steps=400_000, random_state=0).fit(x, y)
    fitted, _, inclusion = enumerated(x - x.mean(axis=0), y - y.mean(), 3, y.var())
    assert_allclose(model.predict(x), y.mean() + fitted, atol=0.02)  # 4 Monte Carlo errors
    assert_allclose(model.inclusion_frequencies_, inclusion, atol=0.02)


def test_sparse_matrices_and_masks():
    base, mask = ends(of="gene3"), X.columns == "gene3"
    assert_allclose(ends(sparse.csr_array(X.to_numpy()), Y.to_numpy(), of=mask), base)
    assert_allclose(ends(TRIAL, "y", of=TRIAL.columns == "gene3"), base)
    assert_allclose(ends(of=pd.Series(mask, X.columns)[::-1]), base)


@pytest.mark.parametrize("method", ["dla", "silm", "ew_joint", "ols"])
def test_all_columns_give_what_each_gives_alone(method):
    few = X.iloc[:30, :20] if method != "ols" else X.iloc[:30, :9]
    table = infer(few, Y[:30], "all", method=method, adjust="holm").table.set_index("name")
    assert list(table.index) == list(few)
    alone = infer(few, Y[:30], ["gene5", "age"], method=method, second_interval=False)
    alone = alone.table.set_index("name")
    pd.testing.assert_frame_equal(table.loc[alone.index, alone.columns], alone, check_exact=True)
    ordered = table.sort_values("p_value")
    holm = (ordered["p_value"] * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
    assert_allclose(ordered["p_adjusted"], holm)


def test_jobs_change_nothing_and_bh_is_benjamini_hochberg():
    one, two = (infer(X, Y, "all", method="dla", adjust="bh", jobs=n).table for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert_allclose(one["p_adjusted"], stats.false_discovery_control(one["p_value"]))


def test_workers_follow_an_edit_to_a_helper_on_disk_or_in_memory(folder):
    (folder / "fixed.py").write_text(
        "import ewsim, ending\ndef method(data, rng): return ewsim.Region(0, 0, ending.END)"
    )
    unit = ends(of=[0, 1], method=lambda data, rng: ewsim.Region(0, 0, 1))
    for end in (1, 2):
        (folder / "ending.py").write_text(f"END = {end}")
        assert_allclose(ends(of=[0, 1], method="fixed.method", jobs=2), end * unit)
    fixed = importlib.import_module("fixed")
    fixed.ending.END = 3
    assert_allclose(ends(of=[0, 1], method=fixed.method, jobs=2), 3 * unit)


def _has_no_answer(data, rng):
    time.sleep(0.05)
    raise ewsim.DegenerateFitError("never")


@pytest.mark.parametrize(
    ("method", "error", "message"),
    [
        (lambda data, rng: os._exit(1), InputError, "a worker process died"),
        (_has_no_answer, ewsim.DegenerateFitError, "no interval for"),
    ],
)
def test_a_fit_that_ends_early_leaves_no_worker(method, error, message):
    with pytest.raises(error, match=message):
        infer(X, Y, list(range(40)), method=method, jobs=2)
    commands = [" ".join(child.cmdline()) for child in psutil.Process().children()]
    assert not any("popen_loky" in command for command in commands)


def test_all_means_a_column_of_that_name_and_skips_those_without_an_answer():
    few = X.iloc[:, :4]
    assert list(infer(few.rename(columns={"age": "all"}), Y, "all").params.index) == ["all"]
    with pytest.warns(ReliabilityWarning, match="3 of the columns have no interval"):
        result = infer(few.assign(one=1, years=few["age"] + 1), Y, "all")
    assert list(result.params[result.params.isna()].index) == ["age", "one", "years"]


@pytest.mark.parametrize("method", METHODS)
def test_a_kept_column_is_held_however_small_its_effect(method):
    """Adding any multiple of a column that every model holds cannot move the interval."""
    moved = ends(y=Y + 0.3 * X["gene7"], keep=["gene7", "age"], method=method)
    length = np.ptp(moved[0])
    tolerance = 1e-8 if method in METHODS[:3] else 0.15 * length  # the others tune on y's scale
    assert_allclose(moved, ends(keep=["gene7", "age"], method=method), atol=tolerance)


@pytest.mark.parametrize(
    "parts", [["gene1", "gene9"], ["gene2", "gene4", "gene50", "gene77", "age"]]
)
def test_a_column_that_a_few_others_determine_is_refused_with_their_names(parts):
    total = X[parts].div(X[parts].std()).sum(axis=1)
    with pytest.raises(InputError, match="'total' is determined exactly by") as refusal:
        infer(X.assign(total=total), Y, "total")
    assert set(re.findall(r"'(\w+)'", str(refusal.value))) == {"total", *parts}


def test_a_trap_of_many_dummies_is_found_among_more_columns_than_rows():
    dummies = pd.get_dummies(np.arange(80) % 20, prefix="site").set_axis(X.index)
    with pytest.raises(
        InputError, match=r"'site_3' is determined exactly by 'site_0', .* and 7 more"
    ):
        infer(X.join(dummies), Y, "site_3")


def test_few_clusters_are_warned_of():
    with pytest.warns(ReliabilityWarning, match="only 4 clusters"):
        assert infer(X.iloc[:, :3], Y, "dose", cluster=np.arange(80) % 4).n_clusters == 4


def test_many_columns_that_only_tell_few_clusters_apart_are_warned_of():
    clusters = np.arange(80) // 4
    with pytest.warns(ReliabilityWarning, match="122 columns are constant within the 20 clusters"):
        infer(X.groupby(clusters).transform("mean"), Y, "dose", cluster=clusters, chains=1)


def test_a_confounder_as_strong_as_the_robustness_carries_the_interval_to_zero():
    few = sm.add_constant(X[["dose", "gene3"]])
    fit = sm.OLS(Y, few).fit()
    lower, upper = fit.conf_int().loc["dose"]
    share = robustness(lower, upper, fit.bse["dose"], fit.df_resid)
    x_left = sm.OLS(X["dose"], few.drop(columns="dose")).fit().resid
    other = sm.OLS(X["gene9"], few.assign(e=fit.resid)).fit().resid
    v, e, w = (part / np.linalg.norm(part) for part in (x_left, fit.resid, other))
    confounder = share**0.5 * v + (1 - share) ** 0.5 * (share**0.5 * e + (1 - share) ** 0.5 * w)
    adjusted = sm.OLS(Y, few.assign(u=confounder)).fit().params["dose"]
    assert fit.params["dose"] - adjusted == pytest.approx(lower)


def test_the_robustness_errs_low_where_the_robust_error_is_the_smaller():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 400))
    y = x[:, 0] + x[:, 1] + 4 * (np.abs(x[:, 0]) < 0.4) * rng.standard_normal(200)
    fit, (row,) = sm.OLS(y, sm.add_constant(x[:, :2])).fit(), infer(x, y, 0).table.itertuples()
    assert row.se < 0.6 * fit.bse[1]
    assert 0.9 < row.robustness / robustness(row.lower, row.upper, fit.bse[1], fit.df_resid) < 1.01


def test_the_output_says_what_an_interval_rests_on():
    wide, narrow = infer(X, Y, ["dose", "age"]), infer(X.iloc[:, :50], Y, "dose")
    assert wide.table["rests_on"].tolist() == ["sparsity"] * 2
    assert 0 < wide.table["robustness"][0] < 1
    assert wide.table["robustness"][1] == 0
    assert "missed confounders" in wide.summary()
    assert "least squares" in narrow.summary()
    assert narrow.table["robustness"].isna().all()


def test_a_setting_never_chooses_the_method():
    with pytest.raises(InputError, match="unknown key 'bias_correlation'"):
        infer(X, Y, "dose", bias_correlation=0.2)


def test_a_setting_that_is_named_like_an_option_is_refused(folder):
    (folder / "mine.py").write_text(
        "from ewsim import Region\ndef ols(data, rng, factor=1): return Region(0, 0, factor)\n"
    )
    with pytest.raises(InputError, match="rename the setting"):
        ends(method="mine.ols", factor=3)

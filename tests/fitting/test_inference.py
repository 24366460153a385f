import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

import ewsim
from ewsim import ChainWarning, ExponentialWeightsRegressor, InputError, infer
from tests.helpers import ROOT
from tests.kernels.plain import enumerated

TRIAL = pd.read_csv(ROOT / "examples/trial.csv", index_col="sample")
X, Y = TRIAL.drop(columns="y").astype(float).copy(), TRIAL["y"]


def ends(x=X, y=Y, **options):
    return infer(x, y, **{"of": "dose"} | options).conf_int().to_numpy()


def test_every_public_name_exists():
    assert all(getattr(ewsim, name).__name__ == name for name in ewsim.__all__)


def test_the_default_interval_moves_just_as_it_should():
    base = ends()
    scales = np.random.default_rng(0).choice([-1e-3, 7, 1e5], X.shape[1])
    dose_scale = scales[X.columns.get_loc("dose")]
    assert_allclose(ends(y=1000 * Y), 1000 * base, rtol=1e-8)
    assert_allclose(ends(x=X * scales), np.sort(base / dose_scale), rtol=1e-8)
    assert_allclose(ends(x=X + 100, y=Y - 40), base, rtol=1e-8)
    assert_allclose(ends(y=Y + 25 * X["dose"]), base + 25, rtol=1e-8)


@pytest.mark.parametrize("method", ["ew_equivariant", "ew", "dla", "silm", "dml"])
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
        infer(few, Y, ["age", "dose"], level=0.9, sizes=3),
        sm.OLS(Y, sm.add_constant(few)).fit(),
    )
    assert_allclose(result.conf_int(), ols.conf_int(0.1).loc[["age", "dose"]])
    assert_allclose(result.pvalues, ols.pvalues[["age", "dose"]], rtol=1e-6)
    assert "90% confidence intervals" in result.summary()
    alone = sm.OLS(Y, sm.add_constant(X["dose"])).fit()
    assert_allclose(ends(x=X[["dose"]]), alone.conf_int().loc[["dose"]])


@pytest.mark.parametrize("method", ["ew_equivariant", "ew", "dla", "silm", "dml"])
@pytest.mark.parametrize(("rows", "columns"), [(12, 2), (12, 100), (80, 3)])
def test_every_method_copes_with_a_small_table(method, rows, columns):
    result = infer(X.iloc[:rows, :columns], Y[:rows], "dose", method=method)
    assert (result.conf_int()["lower"] < result.params).all()


def test_the_manuals_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec((ROOT / "docs/your-data.md").read_text().split("```python")[1].split("```")[0], names)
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
        infer(X, Y, "dose", burn_in=20, steps=50)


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
        ({"x": X.assign(site="a")}, "'site' is not numeric"),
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

"""The comparators against the R packages' answers; tests/reference/README.md has the tolerances."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from ewsim.data import Data
from ewsim.methods.chive import Chive
from ewsim.methods.dla import debias
from ewsim.methods.rcv_sis import refit_halves, screen
from ewsim.methods.shared.glmnet import Lasso, one_standard_error_penalty
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.nodewise import Nodewise
from ewsim.methods.shared.scaled_lasso import scaled_lasso, unit_penalty
from ewsim.methods.silm import Silm
from ewsim.methods.sl import ScaledLasso

REFERENCE = Path(__file__).parents[1] / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


@pytest.fixture(scope="module", params=EXPECTED)
def case(request):
    expected = EXPECTED[request.param]
    table = np.loadtxt(REFERENCE / expected["file"], delimiter=",", skiprows=1)
    y, x = table[:, 0], table[:, 1:]
    w, _, scales = standardise(x, ddof=1)
    everything = np.arange(x.shape[1])
    nodewise = {"lasso_proj": Nodewise(w, everything), "silm": Nodewise(x, everything)}
    return SimpleNamespace(y=y, x=x, w=w, scales=scales, nodewise=nodewise, r=expected)


def dense(sparse, p):
    coef = np.zeros(p)
    coef[np.array(sparse["index"], int) - 1] = sparse["value"]
    return coef


def test_scaled_lasso(case):
    r, fit = case.r["scalreg"], scaled_lasso(case.x, case.y)
    assert unit_penalty(*case.x.shape) == pytest.approx(r["lam0"], abs=1e-9)
    assert fit.sigma == pytest.approx(r["sigma"], abs=1e-6)
    assert_allclose(fit.coef, dense(r["coef"], case.r["p"]), atol=1e-6, rtol=0)


@pytest.mark.parametrize("call", ["lasso_proj", "silm"])
def test_nodewise_grid(case, call):
    assert_allclose(case.nodewise[call].grid, case.r[call]["nodewise_lambda_sequence"], rtol=1e-6)


@pytest.mark.parametrize("search", ["full_grid", "early_stop"])
@pytest.mark.parametrize(
    ("call", "key"), [("lasso_proj", "nodewise_lambda"), ("silm", "nodewise_lambda_cv")]
)
def test_nodewise_choice_is_within_one_grid_step(case, call, key, search):
    r, nodewise = case.r[call], case.nodewise[call]
    ours = nodewise.cross_validated_penalty(np.array(r["nodewise_fold_ids"]), search)
    ours_at, theirs_at = (np.abs(nodewise.grid - value).argmin() for value in (ours, r[key]))
    assert abs(ours_at - theirs_at) <= 1


def test_initial_lasso(case):
    r, path = case.r["lasso_proj"], Lasso(case.w).own_path(case.y)
    shared = min(len(path.penalties), len(r["initial_lambda_sequence"]))
    assert_allclose(path.penalties[:shared], r["initial_lambda_sequence"][:shared], rtol=1e-6)
    penalty = one_standard_error_penalty(case.w, case.y, path, np.array(r["initial_fold_ids"]))
    assert penalty == pytest.approx(r["converged"]["initial_lambda_if_reselected"], rel=1e-6)
    coef = path.at(r["initial_lambda"])[0] / case.scales
    assert_allclose(coef, dense(r["initial_coef"], case.r["p"]), atol=5e-3)


def test_debiased_lasso(case):
    r, path = case.r["lasso_proj"], Lasso(case.w).own_path(case.y)
    # The recorded penalty has ten digits; the path's own value avoids a sliver of its neighbour.
    coef = path.coef[np.abs(path.penalties - r["initial_lambda"]).argmin()]
    scores = [
        case.nodewise["lasso_proj"].residual(j, r["nodewise_lambda"], intercept=True)
        for j in range(3)
    ]
    answers = [debias(case.w, case.y, coef, score, j) for j, score in enumerate(scores)]
    estimate, se = np.transpose(answers) / case.scales[:3]
    for expected, tolerance in ((r["converged"], 1e-6), (r, 5e-3)):
        assert_allclose(estimate, expected["estimate"], atol=tolerance, rtol=0)
        assert_allclose(se, expected["se"], atol=tolerance, rtol=0)
    assert_allclose(estimate - norm.ppf(0.975) * se, r["ci_lower"], atol=5e-3)
    assert_allclose(estimate + norm.ppf(0.975) * se, r["ci_upper"], atol=5e-3)


def test_silm_lowered_penalty(case):
    r = case.r["silm"]
    lowered = case.nodewise["silm"].lowered_penalty(r["nodewise_lambda_cv"])
    assert lowered == pytest.approx(r["nodewise_lambda"], rel=0.01)


@pytest.mark.parametrize("band", ["plain", "studentised"])
def test_silm_band(case, band):
    r, data = case.r["silm"], Data(case.y, case.x[:, 3:], case.x[:, :3])
    residuals = np.column_stack(
        [case.nodewise["silm"].residual(j, r["nodewise_lambda"], intercept=False) for j in range(3)]
    )
    assert_allclose(np.mean(residuals * data.x, axis=0), r["tau_sq"], atol=5e-3)
    method = Silm(band=band, draws=100_000)
    region = method.band_from(data, residuals, np.random.default_rng(0), tuning={})
    for expected, tolerance in ((r["converged"], 1e-6), (r, 5e-3)):
        assert_allclose(region.estimate, expected["estimate"], atol=tolerance, rtol=0)
        assert_allclose(region.se, expected["se"], atol=tolerance, rtol=0)
    if band == "plain":
        reach = r["crit_nst_limit"] / np.sqrt(data.n)
    else:
        reach = r["crit_st_limit"] * region.se
    # The quantile of 100,000 draws has a relative standard error of 0.3%.
    assert_allclose(region.upper - region.estimate, reach, rtol=0.012)


@pytest.mark.parametrize("iterate", [True, False])
@pytest.mark.parametrize("part", ["all_rows", "first_half", "second_half"])
def test_sis_sets(case, part, iterate):
    half = case.r["n"] // 2
    rows = {"all_rows": slice(None), "first_half": slice(half), "second_half": slice(half, None)}
    r = case.r["sis"][part][f"iter_{iterate}".lower()]
    ours = screen(case.x[rows[part]], case.y[rows[part]], iterate=iterate)
    assert list(ours.first_candidates + 1) == r["screened"]
    assert list(ours.selected + 1) == list(np.atleast_1d(r["selected"]))
    assert list(ours.last_candidates + 1) == r.get("last_candidates", r["screened"])


@pytest.mark.parametrize(("scale", "name"), [("variance", "textbook"), ("sd", "as_published")])
def test_sl_and_chive_intervals(case, scale, name):
    r, data, rng = case.r["derived"], Data(case.y, case.x), np.random.default_rng(0)
    sl, chive = ScaledLasso(scale)(data, rng), Chive(noise_scale=scale)(data, rng)[0]
    assert_allclose([*sl.lower, *sl.upper], r[f"sl_ci_{name}"], atol=1e-6, rtol=0)
    assert_allclose([*chive.lower, *chive.upper], r[f"chive0_ci_{name}"], atol=1e-6, rtol=0)
    assert_allclose(chive.estimate, r["chive0_estimate"], atol=1e-6, rtol=0)


def test_refitted_cross_validation(case):
    r, data = case.r["derived"], Data(case.y, case.x)
    region = refit_halves(data, *np.split(np.arange(data.n), 2))
    assert_allclose(region.estimate, r["rcv_estimate"], atol=1e-6, rtol=0)
    assert_allclose([*region.lower, *region.upper], r["rcv_ci"], atol=1e-6, rtol=0)

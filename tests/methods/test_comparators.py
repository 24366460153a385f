"""The oracle and DML against libraries, and every method on degenerate data."""

import doubleml
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin

from ewsim import Data, DegenerateFitError, check_method
from ewsim.methods import BUILT_IN
from ewsim.methods.dla import DebiasedLasso
from ewsim.methods.dml import DoubleMachineLearning, cross_fit
from ewsim.methods.ls import OracleLeastSquares
from ewsim.methods.shared.linear import draw_folds
from ewsim.methods.shared.scaled_lasso import scaled_lasso
from ewsim.methods.silm import Silm
from ewsim.plugins.calling import apply
from ewsim.plugins.plugin import Plugin, targets_of
from ewsim.scenarios.paper import Coefficient, Variance
from tests.helpers import ROOT


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("quantile", ["t", "normal"])
def test_oracle_interval_matches_statsmodels(quantile):
    data, truth = Coefficient(beta=1)(rng())
    (region,) = OracleLeastSquares(quantile=quantile)(data, rng(), truth)
    ols = sm.OLS(data.y, np.hstack([data.x, data.z[:, truth.support]])).fit(use_t=quantile == "t")
    assert_allclose([*region.lower, *region.upper], ols.conf_int()[0])


def test_oracle_ellipsoid_inverts_the_wald_test():
    data, truth = Coefficient(q=3)(rng())
    (region,) = OracleLeastSquares()(data, rng(), truth)
    ols = sm.OLS(data.y, np.hstack([data.x, data.z[:, truth.support]])).fit()
    points = region.estimate + 1.5 * region.se * rng().normal(size=(40, 3))
    tests = [ols.wald_test((np.eye(3, 6), point), use_f=False, scalar=True) for point in points]
    inside = [region.covers(point) for point in points]
    assert inside == [test.pvalue > 0.05 for test in tests]
    assert 0 < sum(inside) < 40


def test_oracle_variances_match_statsmodels():
    data, truth = Variance()(rng())
    signal, noise = OracleLeastSquares(noise_divisor="n-u")(data, rng(), truth)
    ols = sm.OLS(data.y, data.z[:, truth.support]).fit()
    assert_allclose([*signal.estimate, *noise.estimate], [ols.ess / 100, ols.mse_resid])
    assert_allclose(noise.se, np.sqrt(np.mean((ols.resid**2 - ols.mse_resid) ** 2) / 100))


class ScaledLassoLearner(RegressorMixin, BaseEstimator):
    def fit(self, x, y):
        self.coef_ = scaled_lasso(x, y).coef
        return self

    def predict(self, x):
        return x @ self.coef_


@pytest.mark.parametrize(("rho", "snr_x"), [(0, 2), (0.8, 1000)])
def test_dml_matches_doubleml(rho, snr_x):
    data, _ = Coefficient(p=150, beta=1, rho=rho, snr_x=snr_x)(rng())
    folds = draw_folds(data.n, 4, rng())
    model = doubleml.DoubleMLPLR(
        doubleml.DoubleMLData.from_arrays(data.z, data.y, data.x),
        ScaledLassoLearner(),
        ScaledLassoLearner(),
        draw_sample_splitting=False,
    )
    model.set_sample_splitting(
        [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(4)]
    )
    model.fit()
    region = cross_fit(data, folds)
    assert_allclose([*region.estimate, *region.se], [*model.coef, *model.se], atol=1e-8, rtol=0)
    assert_allclose([*region.lower, *region.upper], model.confint().iloc[0], atol=1e-8, rtol=0)


def test_silm_is_least_squares_when_the_gram_matrix_is_inverted():
    data, _ = Coefficient(n=60, p=10, beta=1)(rng())
    region = Silm(draws=100_000)(data, rng())
    assert_allclose(region.estimate, sm.OLS(data.y, data.design).fit().params[0])
    assert_allclose(region.upper - region.estimate, stats.norm.ppf(0.975) * region.se, rtol=0.012)


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - {"ols"}))  # the check has p > n
def test_every_built_in_method_honours_the_contract(name):
    assert check_method(Plugin("method", name).factory) is None


def degenerate(flaw, q):
    data, truth = (Coefficient(n=40, p=50) if q else Variance(n=40, p=50))(rng())
    y, z, x = data.y, data.z, data.x
    if flaw == "zero and constant columns":
        z[:, :10], z[:, 10:15] = 0, 3
    elif flaw == "duplicate columns":
        z[:, 25:] = z[:, :25]
    elif flaw == "empty fit":
        y = np.linalg.svd(np.hstack([x, z[:, :20]]))[0][:, -1]
        z = np.tile(z[:, :20], 3)
    elif flaw == "no noise":
        y = z[:, :30].sum(axis=1)
    elif flaw == "zero response":
        y = 0 * y
    elif flaw == "zero design":
        z = 0 * z
    elif flaw == "zero x":
        x = 0 * x
    elif flaw == "x among z" and q:
        z[:, 0] = x[:, 0]
    return Data(y, z, x), truth


HARMLESS = ["zero and constant columns", "duplicate columns", "empty fit"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "flaw", [*HARMLESS, "no noise", "zero response", "zero design", "zero x", "x among z"]
)
@pytest.mark.parametrize("name", BUILT_IN)
def test_degenerate_data_give_a_finite_region_or_a_named_failure(name, flaw):
    method = Plugin("method", name).build({})
    for q in {int(target == "beta") for target in targets_of(method)}:
        try:
            outcome = apply(method, name, *degenerate(flaw, q), rng())
        except DegenerateFitError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert flaw not in HARMLESS, outcome
            assert any(cause in outcome for cause in ("identified", "saturated", "non-constant"))
        else:
            assert not (flaw == "zero x" and q)
            assert all(np.isfinite([row.lower, row.upper]).all() for row in outcome)


@pytest.mark.parametrize("name", ["sl", "chive", "silm"])
def test_a_saturated_lasso_is_a_named_failure(name):
    z = 50 * rng().standard_normal((12, 200))  # at this scale the penalty is next to nothing
    data = Data(rng(1).standard_normal(12), z[:, 1:], z[:, :1] if name == "silm" else np.empty(0))
    with pytest.raises(DegenerateFitError, match="saturated"):
        Plugin("method", name).build({})(data, rng())


@pytest.mark.parametrize("rho", [0.0, 0.8])
@pytest.mark.parametrize("kind", [DebiasedLasso, Silm])
def test_following_only_three_paths_to_their_end_barely_moves_an_interval(kind, rho):
    for seed in range(3):
        data = Coefficient(rho=rho)(np.random.default_rng(seed))[0]
        full, quick = (kind(full_paths=count)(data, rng()) for count in ("all", 3))
        length = full.upper - full.lower
        assert_allclose([quick.lower, quick.upper], [full.lower, full.upper], atol=0.01 * length[0])


FILE = ROOT / "examples/trial.csv"


TRIAL = pd.read_csv(FILE, index_col="sample")


def test_repeated_splits_give_the_median_with_the_spread():
    data = Data(TRIAL["y"], TRIAL.drop(columns=["y", "dose"]), TRIAL["dose"]).centre()
    rng = np.random.default_rng(0)
    splits = [DoubleMachineLearning()(data, rng) for _ in range(5)]
    estimates, errors = np.array([[each.estimate[0], each.se[0]] for each in splits]).T
    found = DoubleMachineLearning(repeats=5)(data, np.random.default_rng(0))
    assert np.ptp(estimates) > 0
    assert_allclose(found.estimate, np.median(estimates))
    assert_allclose(found.se**2, np.median(errors**2 + (estimates - np.median(estimates)) ** 2))

"""ols, double_selection, and what ew_joint builds on them."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.linear_model import Lasso

from ewsim import Data, check_method
from ewsim.methods.double_selection import DoubleSelection
from ewsim.methods.ew_joint import JointWeights
from ewsim.methods.ols import LeastSquares
from ewsim.scenarios.stress import Clustered, Stress

RNG = np.random.default_rng(0)
Z, X = RNG.standard_normal((60, 5)), RNG.standard_normal((60, 2))
Y = X[:, 0] + Z[:, 0] + np.abs(X[:, 0]) * RNG.standard_normal(60)
GROUPS = RNG.integers(12, size=60)
DESIGN = np.column_stack([X, np.ones(60), Z])


@pytest.mark.parametrize(
    ("errors", "clusters", "theirs"),
    [
        ("classical", None, {}),
        *((name, None, {"cov_type": name.upper()}) for name in ("hc1", "hc2", "hc3")),
        ("hc1", GROUPS, {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}}),
    ],
)
def test_errors_match_statsmodels(errors, clusters, theirs):
    redundant = np.column_stack([Z, X[:, 1], Z[:, 0] - Z[:, 1], np.ones(60)])
    ours = LeastSquares(errors)(Data(Y, redundant, X[:, 0], clusters=clusters), RNG)
    fit = sm.OLS(Y, DESIGN).fit(use_t=True, **theirs)
    assert_allclose([*ours.estimate, *ours.se], [fit.params[0], fit.bse[0]])
    if errors != "hc2":
        assert_allclose([*ours.lower, *ours.upper], fit.conf_int()[0])


@pytest.mark.parametrize("clusters", [np.arange(60), GROUPS])
def test_hc2_is_bell_and_mccaffreys(clusters):
    weights, residual_maker = (
        np.linalg.pinv(DESIGN)[0],
        np.eye(60) - DESIGN @ np.linalg.pinv(DESIGN),
    )
    scores = []
    for label in np.unique(clusters):
        rows = clusters == label
        root = linalg.inv(linalg.sqrtm(residual_maker[np.ix_(rows, rows)]))
        scores.append(weights[rows] @ root @ residual_maker[rows])
    eigenvalues = np.linalg.eigvalsh(np.inner(scores, scores))
    data = Data(Y, np.column_stack([Z, X[:, 1]]), X[:, 0], clusters=clusters)
    regions = [LeastSquares()(data, RNG)]
    if clusters is not GROUPS:
        regions.append(LeastSquares()(Data(data.y, data.z, data.x), RNG))
    for region in regions:
        assert region.se[0] == pytest.approx(np.linalg.norm(np.array(scores) @ Y))
        assert region.dof == pytest.approx(eigenvalues.sum() ** 2 / np.sum(eigenvalues**2))


def test_three_ones_give_about_two_degrees_of_freedom():
    assert 1.9 < LeastSquares()(Data(Y, Z, np.arange(60) < 3), RNG).dof < 2.6


def test_double_selection_matches_a_plain_version():
    data = Stress("strong")(np.random.default_rng(1))[0]
    penalty = 1.1 * stats.norm.ppf(1 - 0.1 / np.log(100) / 400) / 10
    chosen = set()
    for response in (data.y, data.x[:, 0]):
        support = np.argsort([-abs(np.corrcoef(response, z)[0, 1]) for z in data.z.T])[:5]
        for _ in range(15):
            residual = sm.OLS(response, data.z[:, support]).fit().resid
            loadings = np.sqrt(np.mean(data.z**2 * residual[:, None] ** 2, axis=0))
            lasso = Lasso(penalty, fit_intercept=False, tol=1e-12, max_iter=10**5)
            support = np.flatnonzero(lasso.fit(data.z / loadings, response).coef_)
        chosen |= set(support)
    design = np.column_stack([data.x, np.ones(100), data.z[:, sorted(chosen)]])
    fit, ours = sm.OLS(data.y, design).fit(cov_type="HC2"), DoubleSelection()(data, RNG)
    assert len(chosen) > 1
    assert_allclose([*ours.estimate, *ours.se], [fit.params[0], fit.bse[0]])


@pytest.mark.parametrize("method", [DoubleSelection, JointWeights])
def test_the_contract(method):
    assert check_method(method) is None


def test_ew_joint_with_one_possible_set_is_least_squares_with_hc3():
    z = np.column_stack([Z[:, 0], np.zeros((60, 99))])
    ours = JointWeights()(Data(Y + 9 * Z[:, 0], z, X[:, 0]), RNG)
    fit = sm.OLS(Y, DESIGN[:, [0, 2, 3]]).fit(cov_type="HC3")
    assert ours.tuning["rests_on"] == "sparsity"
    assert_allclose([*ours.estimate, *ours.se], [fit.params[0], fit.bse[0]])


@pytest.mark.parametrize(
    "process", [Stress("five_shared"), Stress("dense"), Clustered(columns=500, x_share=1.0)]
)
def test_ew_joint_covers(process):
    rng, reps = np.random.default_rng(3), 60
    covered = [JointWeights()(process(rng)[0], rng).covers(0.5) for _ in range(reps)]
    assert np.mean(covered) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / reps)


def test_the_classical_region_for_several_coefficients_is_the_f_tests():
    generator = np.random.default_rng(0)
    y, x, z = (generator.standard_normal(shape) for shape in (12, (12, 3), (12, 2)))
    point = np.array([0.5, -0.4, 0.3])
    fit = sm.OLS(y, np.column_stack([x, z, np.ones(12)])).fit()
    level = 1 - float(fit.f_test((np.eye(6)[:3], point)).pvalue)
    regions = [
        LeastSquares("classical")(Data(y, z, x, level + more), generator) for more in (-1e-6, 1e-6)
    ]
    assert [region.covers(point) for region in regions] == [False, True]

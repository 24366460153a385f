import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import lasso_path

from ewsim.kernels.homotopy import DEPENDENT, new_path
from ewsim.kernels.lasso import fill_coefficients
from ewsim.kernels.scad import fill_scad_path
from ewsim.methods.shared.linear import draw_folds, standardise
from ewsim.methods.shared.nodewise import Nodewise
from ewsim.methods.shared.scaled_lasso import scaled_lasso, unit_penalty
from experiments.benchmarks.baselines import nodewise_errors_by_sklearn
from tests.kernels import plain


def problem(seed, n, p, rho):
    rng = np.random.default_rng(seed)
    design = (1 - rho) ** 0.5 * rng.standard_normal((n, p)) + rho**0.5 * rng.standard_normal((n, 1))
    return design, design[:, :3].sum(axis=1) + rng.standard_normal(n)


def solve(design, y, depth, complete_gram=False):
    scores = design.T @ y / len(y)
    penalties = np.abs(scores).max() * np.geomspace(1.1, depth, 25)
    coef = np.zeros((25, design.shape[1]))
    fill_coefficients(new_path(design, complete_gram=complete_gram), scores, -1, penalties, coef)
    return penalties, coef


@pytest.mark.parametrize(("n", "p", "rho"), [(40, 15, 0), (30, 70, 0), (30, 70, 0.8)])
@pytest.mark.parametrize("complete_gram", [True, False])
def test_matches_scikit_learn(n, p, rho, complete_gram):
    design, y = problem(0, n, p, rho)
    penalties, coef = solve(design, y, 0.01, complete_gram)
    expected = lasso_path(design, y, alphas=penalties, tol=1e-14, max_iter=10**6)[1]
    assert_allclose(coef, expected.T, atol=1e-8)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 40),
    p=st.integers(5, 70),
    rho=st.sampled_from([0, 0.8, 0.99]),
    flaw=st.sampled_from(["none", "copies", "zeros", "sum", "binary", "near copy"]),
    complete_gram=st.booleans(),
)
@example(seed=517, n=17, p=52, rho=0, flaw="binary", complete_gram=False)
@example(seed=9616, n=31, p=61, rho=0.8, flaw="binary", complete_gram=True)
@example(seed=29, n=3, p=5, rho=0.99, flaw="near copy", complete_gram=False)
@settings(max_examples=400)
def test_meets_the_kkt_conditions(seed, n, p, rho, flaw, complete_gram):
    design, y = problem(seed, n, p, rho)
    if flaw == "copies":
        design[:, 3], design[:, 4] = design[:, 0], -design[:, 1]
    elif flaw == "zeros":
        design[:, 1::2] = 0
    elif flaw == "sum":
        design[:, 4] = (design[:, 0] + design[:, 1]) / 2
    elif flaw == "binary":
        design, y = np.sign(design), np.round(y) + 0.5
    elif flaw == "near copy":
        design[:, 4] = design[:, 0] + 1e-4 * design[:, 4]
    penalties, coef = solve(design, y, 1e-3, complete_gram)
    correlation = (y - coef @ design.T) @ design / n
    # A column within sqrt(DEPENDENT) of the active span stays out, so its bound is that much off.
    reach = np.sqrt(DEPENDENT * np.mean(y**2) * np.mean(design**2, axis=0))
    slack = 1e-7 + (reach if flaw == "near copy" else 0)
    assert np.all(np.abs(correlation) <= penalties[:, None] + slack)
    is_at_bound = np.abs(correlation - penalties[:, None] * np.sign(coef)) <= slack
    assert is_at_bound[np.abs(coef) > 1e-9].all()


@pytest.mark.parametrize("scale", [1, 30])  # above 5, sigma rises and the path is walked again
def test_scaled_lasso_matches_a_loop_around_scikit_learn(scale):
    design, y = problem(1, 40, 60, 0.5)
    coef, sigma = plain.scaled_lasso(design, scale * y, unit_penalty(40, 60))
    fit = scaled_lasso(design, scale * y)
    assert fit.sigma == pytest.approx(sigma, rel=1e-7)
    assert_allclose(fit.coef, coef, atol=1e-6)


def test_the_unit_penalty_is_defined_for_any_number_of_columns():
    assert all(0 < unit_penalty(50, p) < 1 for p in range(1, 60))


@pytest.mark.parametrize("largest_gram", [768, 0])
def test_nodewise_errors_match_scikit_learn(largest_gram, monkeypatch):
    monkeypatch.setattr("ewsim.methods.shared.nodewise.LARGEST_GRAM", largest_gram)
    design = problem(2, 40, 50, 0.5)[0] * np.linspace(0.5, 2, 50) + 1
    nodewise, folds = (
        Nodewise(design, np.array([0, 17])),
        draw_folds(40, 4, np.random.default_rng(0)),
    )
    grid = nodewise.grid[:80:5]
    expected = nodewise_errors_by_sklearn(design, nodewise.pool, folds, grid, tolerance=1e-12)
    assert_allclose(nodewise.held_out_errors(folds, grid), expected, rtol=1e-6)


def test_scad_matches_plain_coordinate_descent():
    design, y = problem(3, 40, 8, 0.7)
    design, y = standardise(design)[0], y - y.mean()
    scores = design.T @ y / 40
    penalties, coef = np.abs(scores).max() * np.geomspace(1, 1e-3, 30), np.zeros((30, 8))
    assert fill_scad_path(design.T @ design / 40, scores, penalties, 1e-4, np.zeros(8), coef) == 30
    assert_allclose(coef, plain.scad_path(design, y, penalties, 1e-4), atol=1e-10)

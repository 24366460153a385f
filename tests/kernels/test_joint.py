import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from ewsim.kernels import joint
from ewsim.methods.ew_joint import size_costs


def problem(d, p=7, n=25):
    """With a repeated column and one of zeros."""
    rng = np.random.default_rng(d)
    z = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    z[:, 1] = z[:, 0]
    responses = np.linalg.qr(0.5 * z[:, 1 : 1 + d] + rng.standard_normal((n, d)))[0]
    z /= np.linalg.norm(z, axis=0)
    z[:, -1] = 0
    prior = np.linspace(1, 2.5, 4), rng.uniform(0, 1, p), (n - 1) / 2, rng.uniform(0, 0.05, d)
    return z, responses, prior


def cross_products(z, responses, members):
    residual = responses - z[:, members] @ np.linalg.lstsq(z[:, members], responses)[0]
    return residual.T @ residual


@pytest.mark.parametrize("largest_gram", [0, 99])
@pytest.mark.parametrize("d", [2, 4])
def test_matches_enumeration(d, largest_gram, monkeypatch):
    monkeypatch.setattr(joint, "LARGEST_GRAM", largest_gram)
    z, responses, (costs, surcharges, power, ridge) = problem(d)
    p = z.shape[1]
    every = (list(m) for size in range(5) for m in itertools.combinations(range(p), size))
    sets = [m for m in every if not m or np.linalg.matrix_rank(z[:, m]) == len(m)]
    products = np.array([cross_products(z, responses, m) for m in sets])
    weights = np.exp([-costs[: len(m)].sum() - surcharges[m].sum() for m in sets])
    weights *= np.linalg.det(products + np.diag(ridge)) ** -power
    holds = np.array([np.isin(np.arange(p), m) for m in sets])
    exact = np.average(np.hstack([holds, products.reshape(len(sets), -1)]), 0, weights)

    target = joint.new_target(z, responses, costs, surcharges, power, ridge)
    visited, sampled = joint.sample(target, 40_000, np.random.default_rng(0))
    held = (visited[:, :, None] == np.arange(p)).any(axis=1)
    batches = np.hstack([held, sampled.reshape(len(held), -1)]).reshape(40, 1000, -1).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(40)
    assert np.all(np.abs(batches.mean(axis=0) - exact) <= 4 * error + 1e-12)
    for sweep in range(0, 40_000, 999):
        members = visited[sweep][visited[sweep] >= 0]
        assert_allclose(sampled[sweep], cross_products(z, responses, members), atol=1e-10)


@pytest.mark.parametrize(("n", "d", "size"), [(30, 2, 0), (100, 4, 20)])
def test_a_useless_column_joins_with_the_chance_that_was_asked_for(n, d, size):
    rng, draws = np.random.default_rng(0), 100_000
    columns = rng.standard_normal((draws, n - size))  # what the set leaves, in its own coordinates
    explained = np.sum(columns[:, :d] ** 2, axis=1) / np.sum(columns**2, axis=1)
    chances = expit(-n / 2 * np.log(1 - explained) - size_costs(n, d, 0.01, size + 1)[size])
    assert chances.mean() == pytest.approx(0.01, abs=4 * chances.std() / draws**0.5)

"""The sampler for a coefficient, against importance sampling of the same posterior."""

import itertools

import numpy as np
import pytest
from scipy import stats

from ewsim import Data
from ewsim.kernels import mixed_pair
from ewsim.methods.shared.mixed_slope import SlopeProblem

N, P, DRAWS, BATCHES = 12, 3, 60_000, 30


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(5)
    z = rng.standard_normal((N, P)) @ rng.standard_normal((P, P))
    x = z[:, 0] + 0.5 * rng.standard_normal(N)
    y = z[:, 0] - z[:, 1] + rng.standard_normal(N)
    return SlopeProblem(Data(y, z, x)).model


def features(slope, held):
    return np.column_stack([slope < -1, slope < 0, slope < 1, held])


@pytest.fixture(scope="module")
def expected(model):
    """Return the features' means by batch. The effects are integrated out, and the sets summed."""
    rng, y, z = np.random.default_rng(0), model.responses[:, :P], model.columns[:, :P].astype(float)
    # Here B unmixes the noises. Its prior is the same, whatever its rows are multiplied by.
    # Propose it with the density |det B|^(8 - 2) exp(-trace(B rest B') / 2).
    roots = np.linalg.cholesky(stats.wishart.rvs(8, np.linalg.inv(model.rest), DRAWS, rng))
    b = stats.ortho_group.rvs(2, DRAWS, rng) @ roots.swapaxes(1, 2)
    proposal = 6 * np.linalg.slogdet(b)[1] - np.einsum("dij,jk,dik->d", b, model.rest, b) / 2
    slab = stats.invwishart.rvs(mixed_pair.SLAB_DOF, model.slab_scale * np.eye(2), DRAWS, rng)
    options = rng.choice(len(model.weights), (DRAWS, 2), p=np.exp(model.log_priors))

    a = np.linalg.inv(b)
    noise, variances = a @ a.swapaxes(1, 2), model.noise_weights[:, None] / model.weights[:, :P]
    small = np.einsum("dic,dck,djc,kl->dikjl", a, variances[options], a, np.eye(P))
    outside = (model.dof - P) * np.linalg.slogdet(noise)[1]
    outside += np.einsum("dij,ij->d", np.linalg.inv(noise), model.rest)
    common = -2 * np.linalg.slogdet(b)[1] - proposal - outside / 2
    sums, totals = 0, 0
    for held in itertools.product([False, True], repeat=P):
        if sum(held) <= len(model.size_costs):
            large = np.einsum("dij,kl->dikjl", slab, z[list(held)].T @ z[list(held)])
            covariance = (small + large).reshape(DRAWS, 2 * P, 2 * P)
            inside = np.linalg.solve(covariance, y.reshape(1, -1, 1))[..., 0] @ y.ravel()
            inside += np.linalg.slogdet(covariance)[1]
            weights = np.exp(common - inside / 2 - model.size_costs[: sum(held)].sum())
            own = features(noise[:, 0, 1] / noise[:, 0, 0], np.tile(held, (DRAWS, 1)))
            sums, totals = sums + weights[:, None] * own, totals + weights
    return sums.reshape(BATCHES, -1, 3 + P).mean(axis=1) / totals.mean(), totals / totals.mean()


def largest_gap(model, expected, rng):
    """In Monte Carlo standard errors."""
    blocks = list(mixed_pair.sample(model, DRAWS + 100, rng))
    slope, held = (
        np.concatenate([getattr(each, name) for each in blocks]) for name in ("slope", "held")
    )
    sampled = features(slope, held)[100:].reshape(BATCHES, -1, 3 + P).mean(axis=1)
    sums, totals = expected
    deviations = sums - sums.mean(axis=0) * totals.reshape(BATCHES, -1).mean(axis=1)[:, None]
    errors = np.sqrt((sampled.var(axis=0, ddof=1) + deviations.var(axis=0, ddof=1)) / BATCHES)
    assert errors.max() < 0.01
    return np.max(np.abs(sampled.mean(axis=0) - sums.mean(axis=0)) / errors)


def test_the_chain_has_the_posterior(model, expected):
    assert largest_gap(model, expected, np.random.default_rng(1)) < 4


class FlatPrior(np.random.Generator):
    """Makes the sampler forget the prior of B."""

    def chisquare(self, df, size):
        return super().chisquare(df + 2, size)


class Lenient(np.random.Generator):
    """Makes it accept too many moves."""

    def standard_exponential(self, size):
        return 1.5 * super().standard_exponential(size)


@pytest.mark.parametrize("planted", [FlatPrior, Lenient])
def test_a_planted_error_shows(model, expected, planted):
    assert largest_gap(model, expected, planted(np.random.PCG64(1))) > 4

"""The mixed model's sampler against all sets and signs, on a grid for g and the noise."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from ewsim import Data
from ewsim.kernels import mixed
from ewsim.methods.ew_mixed import model_of
from ewsim.methods.shared.spectrum import Spectrum


def exact_means(model):
    """The posterior means of the noise, g / (1 + g), whether g is 0, the size and the signal."""
    z, y, p = model.columns.T.astype(float), model.y, len(model.columns)
    shares = np.append(0, (np.arange(60) + 0.5) / 60)
    of_share = np.append(model.sparse_chance, np.full(60, (1 - model.sparse_chance) / 60))
    noise = np.geomspace(2e-3, 40, 70)[:, None]  # even in the logarithm, as its prior is
    rank = np.count_nonzero(model.profiles[0])
    log_weights, values = [], []
    sets = (
        m for k in range(len(model.size_costs) + 1) for m in itertools.combinations(range(p), k)
    )
    signed = ((m, signs) for m in sets for signs in itertools.product((-1, 1), repeat=len(m)))
    for (members, signs), (centre, slab), second in itertools.product(signed, model.slabs, (0, 1)):
        large, k = slab * z[:rank, members] @ z[:rank, members].T, len(members)
        centred = y[:rank] - centre * z[:rank, members] @ signs
        prior = special.betaln(0.5 + k, p / 8 + p - k) - k * np.log(2)
        prior += np.log(model.second_chance if second else 1 - model.second_chance)
        # With D = 1 + g d, the covariance is D^1/2 (noise + D^-1/2 large D^-1/2) D^1/2.
        root = np.sqrt(1 + np.outer(shares / (1 - shares), model.profiles[second, :rank]))
        own, vectors = np.linalg.eigh(large / root[:, :, None] / root[:, None, :])
        variances, along = own + noise[..., None], np.einsum("hij,hi->hj", vectors, centred / root)
        log_density = -np.sum(np.log(variances) + along**2 / variances, axis=2) / 2
        log_density -= np.log(root).sum(axis=1)
        log_density -= ((model.dof - rank) * np.log(noise) + model.rest / noise) / 2
        # The errors have the mean noise S^-1 centred, and the covariance noise - noise^2 S^-1.
        back = vectors / root[:, :, None]
        errors = noise[..., None] * np.einsum("hij,nhj->nhi", back, along / variances)
        trace = np.einsum("hij,nhj->nh", back**2, 1 / variances)
        signal = np.sum((y[:rank] - errors) ** 2, axis=2) + rank * noise - noise**2 * trace
        log_weights.append(prior + np.log(of_share) + log_density)
        values.append(np.broadcast_arrays(noise, shares, shares == 0, k, signal))
    weights = special.softmax(log_weights)
    return np.einsum("mnh,mvnh->v", weights, np.array(values))


@pytest.mark.parametrize(("n", "p"), [(16, 4), (8, 9)])
def test_the_chain_has_the_exact_posterior_means(n, p):
    rng = np.random.default_rng(n)
    z = rng.standard_normal((n, p)) + 1.5 * rng.standard_normal((n, 1))
    model = model_of(Spectrum(Data(z[:, 0] - z[:, 1] + rng.standard_normal(n), z)))
    model = model._replace(  # profiles that differ clearly, and fewer values to enumerate
        profiles=model.profiles ** np.array([[1], [2]]), slabs=model.slabs[[4, 14, 20]]
    )
    blocks = mixed.sample(model, 200_000, rng)
    chain = mixed.Sweeps._make(map(np.concatenate, zip(*blocks, strict=True)))
    share = chain.ratio / (1 + chain.ratio)
    draws = np.array([chain.noise, share, share == 0, chain.size, chain.signal_mean])
    batches = draws.reshape(5, 100, -1).mean(axis=2)
    errors = batches.std(axis=1) / 10
    assert np.all(errors < 0.02 * batches.mean(axis=1))
    assert_allclose((batches.mean(axis=1) - exact_means(model)) / errors, 0, atol=4)

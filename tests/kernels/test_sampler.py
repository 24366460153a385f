import numpy as np
import pytest
from numpy.testing import assert_allclose

from ewsim.kernels import sampler
from ewsim.methods.shared import weights
from ewsim.methods.shared.weights import FoldedDesign, Regression, Sampling
from experiments.benchmarks.baselines import lane_problem
from tests.kernels import plain


def problem(kind, n=30, p=12, seed=0):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((n, p))
    if kind == "identical":
        design[:, 1] = design[:, 0]
    elif kind == "collinear":
        design[:, 2] = design[:, 0] - 2 * design[:, 1]
    elif kind == "zero":
        design[:, 3:6] = 0
    elif kind == "nearly identical":
        design[:, 1] = design[:, 0] + 1e-3 * rng.standard_normal(n)
    elif kind == "rank two":
        design = design[:, :2] @ rng.standard_normal((2, p))
    elif kind == "wild scales":
        design *= 10.0 ** rng.integers(-6, 7, p)
    y = design[:, 0] / design[:, 0].std() + 0.5 * design[:, 7] / design[:, 7].std()
    return design, y + rng.standard_normal(n)


KINDS = ["regular", "identical", "collinear", "zero", "nearly identical", "rank two", "wild scales"]


@pytest.mark.parametrize("kind", KINDS[:5])
def test_matches_the_exact_weights(kind):
    design, y = problem(kind)
    rng, chains = np.random.default_rng(1), 40
    fit = FoldedDesign(design, 5, rng).fit(y, Sampling((3,), (4.0,), chains=chains), rng)
    exact = plain.enumerated(design, y, 3, 4.0)
    for name, expected in zip(("fitted", "mean_rss", "inclusion"), exact, strict=True):
        error = np.std([getattr(chain, name) for chain in fit.chains], axis=0, ddof=1) / chains**0.5
        assert np.all(np.abs(getattr(fit, name) - expected) <= 4 * error + 1e-12), name


def both_chains(design, y, size, steps, alpha):
    rng, p = np.random.default_rng(2), design.shape[1]
    proposals = sampler.Proposals(
        rng.integers(size, size=steps), rng.integers(p, size=steps), rng.exponential(size=steps)
    )
    start = np.array([rng.choice(p, size, replace=False) for _ in range(8)])
    ours = sampler.sample(lane_problem(design, y), start, alpha, proposals, 100)
    # Least squares by SVD decides the rank on unscaled columns, so it gets scaled ones.
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    coef, rss = plain.refitting_chain(design / norms, y, start[5], alpha[5], proposals, 100)
    return ours, design @ (coef / norms), rss


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 5])
def test_follows_the_same_path_as_a_refit_at_every_step(kind, size):
    design, y = problem(kind)
    ours, fitted, rss = both_chains(design, y, size, 1500, np.arange(1.0, 9.0))
    assert_allclose(design @ ours.coef[5], fitted, atol=1e-7)
    assert ours.rss[5] == pytest.approx(rss, rel=1e-8)
    assert_allclose(ours.inclusion.sum(axis=1), size)


def test_rounding_does_not_build_up_on_a_badly_conditioned_design():
    design, y = problem("regular", n=40, p=60)
    design = 0.02 * design + np.random.default_rng(3).standard_normal((40, 1))
    ours, fitted, rss = both_chains(design, y, 8, 30_000, np.full(8, 20.0))
    assert_allclose(design @ ours.coef[5], fitted, atol=1e-8)
    assert ours.rss[5] == pytest.approx(rss, rel=1e-9)


@pytest.mark.parametrize("largest_gram", [1024, 0])
def test_a_fold_sees_only_its_training_rows(largest_gram, monkeypatch):
    monkeypatch.setattr(weights, "LARGEST_GRAM", largest_gram)
    design, y = problem("regular")
    design[1:, 4] = 0  # a column that is zero without row 0
    folded, sampling = FoldedDesign(design, 5, np.random.default_rng(0)), Sampling(steps=500)
    assert len(folded.grams) == (6 if largest_gram else 0)
    fold = folded.fold_of_row[0]
    train = folded.fold_of_row != fold
    alone = FoldedDesign(design[train], 5, np.random.default_rng(0))
    ours = Regression(folded, y, np.random.default_rng(1)).run(3, [(fold, 4.0)], sampling)
    theirs = Regression(alone, y[train], np.random.default_rng(1)).run(3, [(5, 4.0)], sampling)
    assert_allclose(ours.coef, theirs.coef, atol=1e-10)


def test_cross_validation_picks_the_size_that_the_signal_needs():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((80, 40))
    y = design[:, :6].sum(axis=1) + 0.3 * rng.standard_normal(80)
    fit = FoldedDesign(design, 5, rng).fit(y, Sampling((2, 6), (1.0, 1000.0)), rng)
    assert (fit.size, fit.alpha) == (6, 1.0)

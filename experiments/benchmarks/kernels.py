"""Each kernel beside its baseline, on the same problem and checked to give the same answer."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from numba import njit
from numpy.testing import assert_allclose

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.kernels.jit import OPTIONS
from ewsim.kernels.lanes import WIDTH
from ewsim.kernels.sampler import Proposals, run_chains, sample
from ewsim.methods.ew import ExponentialWeights
from ewsim.methods.shared.linear import draw_folds
from ewsim.methods.shared.nodewise import Nodewise
from ewsim.scenarios.paper import Coefficient
from experiments.benchmarks import baselines

Rows = Iterator[tuple[str, str]]
STEPS = 10_000
ACCURACY = 1e-3  # of the held-out error; the loosest tolerance that meets it is scikit-learn's


def timed(function: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The least of several times, which is the one that other work disturbed least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    return min(times), answer


def sampler() -> Rows:
    rng = np.random.default_rng(0)
    data = Coefficient()(rng)[0]
    problem, alpha = baselines.lane_problem(data.z, data.y), np.linspace(4, 12, WIDTH)
    for u in (5, 15):
        start = np.array([rng.choice(data.p, u, replace=False) for _ in alpha])
        moves = Proposals(
            rng.integers(u, size=STEPS),
            rng.integers(data.p, size=STEPS),
            rng.exponential(size=STEPS),
        )
        fast, ours = timed(partial(sample, problem, start, alpha, moves, 3000), 20)
        slow = 0.0
        for lane in range(WIDTH):
            chain = partial(
                baselines.refitting_chain, data.z, data.y, start[lane], alpha[lane], moves, 3000
            )
            seconds, (coef, _) = timed(chain, 1)
            assert_allclose(ours.coef[lane], coef, atol=1e-9)
            slow = min(slow or seconds, seconds)
        fast /= WIDTH
        yield (
            f"EW step, u = {u}",
            f"{fast / STEPS * 1e9:.0f} ns; NumPy refit {slow / STEPS * 1e9:,.0f} ns; "
            f"{slow / fast:,.0f} times faster",
        )
    yield "vector arithmetic in the sampler", _vector_share()


def lone_chain() -> Rows:
    """Time `ew` with the kernel for a single chain, and with the one for eight in its place."""
    for q in (1, 3):
        samples = [Coefficient(q=q)(np.random.default_rng(seed))[0] for seed in range(8)]

        def calls(samples: list[Data] = samples) -> list[Floats]:
            return [ExponentialWeights()(d, np.random.default_rng(0))[0].upper for d in samples]

        alone, ours = timed(calls, 5)
        with mock.patch("ewsim.methods.shared.weights.sample_alone", return_value=None):
            in_lanes, theirs = timed(calls, 5)
        assert_allclose(ours, theirs, rtol=1e-7)
        yield f"ew at q = {q}, without the lone chain", f"{in_lanes / alone:.2f} times as long"


def _vector_share() -> str:
    """Cached code cannot be inspected, so this compiles the kernel again."""
    cached: Any = run_chains
    fresh = njit(cached.signatures[0], **OPTIONS)(cached.py_func)
    code = fresh.inspect_llvm(fresh.signatures[0])
    kinds = re.findall(r"= f(?:mul|div) [a-z ]*?(<\d+ x double>|double)", code)
    return (
        f"{sum(kind != 'double' for kind in kinds)} of {len(kinds)} multiplications and divisions"
    )


def nodewise() -> Rows:
    for rho in (0.0, 0.8):
        rng = np.random.default_rng(0)
        design = Coefficient(rho=rho)(rng)[0].design
        pool, folds = rng.choice(501, 10, replace=False), draw_folds(100, 10, rng)
        fast, (grid, errors) = timed(partial(_whole_curve, design, pool, folds), 3)
        for tolerance in (1e-3, 1e-4, 1e-5, 1e-6):
            slow, theirs = timed(
                partial(baselines.nodewise_errors_by_sklearn, design, pool, folds, grid, tolerance),
                1,
            )
            if np.allclose(theirs, errors, rtol=ACCURACY, atol=0):
                break
        assert_allclose(theirs, errors, rtol=ACCURACY)
        yield (
            f"nodewise CV, 10 columns, rho = {rho}",
            f"{fast:.3f} s; scikit-learn (tol {tolerance:g}) {slow:.1f} s; "
            f"{slow / fast:.0f} times faster",
        )


def _whole_curve(design: Floats, pool: Ints, folds: Ints) -> tuple[Floats, Floats]:
    fitted = Nodewise(design, pool)
    return fitted.grid, fitted.held_out_errors(folds, fitted.grid)

"""Exponential weights that depend neither on the data's units nor on the size of beta.

This estimator is ewsim's own, and the paper's theorems do not cover it. docs/evidence/ew-
equivariant.md has the evidence for it, and says what it was tuned on.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.data import NOISE_VARIANCE, PAPER_TARGETS, SIGNAL_VARIANCE, Data
from ewsim.errors import require
from ewsim.methods.shared.linear import NEGLIGIBLE, least_squares_residual, require_identified
from ewsim.methods.shared.memo import draw_seed, remember_last
from ewsim.methods.shared.weights import Fit, FoldedDesign, Regression, Sampling, with_chain_error
from ewsim.region import Region

SIZE_FACTORS = (0.5, 1.0, 1.5)  # times the root of n
LARGEST_FULL_MODEL = 200  # with fewer columns than this and than n / 2, all of them is a size too
NOMINAL_COLUMNS = 500  # `burn_in` and `steps` hold up to this many columns, and then grow with p
WORK_LIMIT = 30_000  # on n u times that growth, so that a large problem still takes seconds
TUNING_SHARE = 3  # choosing a tuning needs less precision than the fit: its chains are shorter
LABEL = "EW_equivariant"


@dataclass(frozen=True)
class ScaleFreeSampling:
    """Like `Sampling`, with temperatures relative to the mean square of the response."""

    sizes: tuple[int, ...] | None = None  # by default from n and p
    relative_alphas: tuple[float, ...] = (0.02, 0.05, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0)
    folds: int = 5
    burn_in: int = 3000
    steps: int = 7000
    chains: int = 1

    def __post_init__(self) -> None:
        self._sampling((1,) if self.sizes is None else self.sizes, 1.0, 1.0)

    def fit(self, folded: FoldedDesign, y: Floats, rng: np.random.Generator) -> Fit:
        n, p = folded.design.shape
        scale = float(np.mean(y**2))
        if p == 0 or scale == 0:
            empty = Fit(y, np.zeros(p), np.zeros(p), np.zeros(n), n * scale, 0, 0.0)
            return replace(empty, chains=(empty,) * self.chains)
        sizes = tuple(sorted({min(size, p) for size in self.sizes or default_sizes(n, p)}))
        wanted = max(p / NOMINAL_COLUMNS, 1.0)
        growth = min(wanted, max(WORK_LIMIT / (n * sizes[-1]), 1.0))
        # A chain too short to meet every column often would miss the important ones.
        starts = greedy_starts(folded, y, sizes[-1]) if growth < wanted else None
        regression = Regression(folded, y, rng, starts=starts)
        size, alpha = regression.tune(self._sampling(sizes, scale, growth / TUNING_SHARE))
        return regression.average(size, alpha, self._sampling(sizes, scale, growth))

    def _sampling(self, sizes: tuple[int, ...], scale: float, growth: float) -> Sampling:
        alphas = tuple(scale * alpha for alpha in self.relative_alphas)
        burn_in, steps = (math.ceil(growth * length) for length in (self.burn_in, self.steps))
        return Sampling(sizes, alphas, self.folds, burn_in, steps, self.chains)


def default_sizes(n: int, p: int) -> list[int]:
    """Return the model sizes to try, which are 5, 10 and 15 at n = 100."""
    sizes = [max(min(round(factor * n**0.5), n // 4), 1) for factor in SIZE_FACTORS]
    return [*sizes, p] if p <= min(n // 2, LARGEST_FULL_MODEL) else sizes


def greedy_starts(folded: FoldedDesign, y: Floats, size: int) -> Ints:
    """For each subset of rows, the columns in the order that matching pursuit picks them."""
    rows = folded.rows[:, : len(y)]
    residuals, chosen = rows * y, np.empty((len(rows), size), np.int64)
    norms = np.where(folded.norms.T > 0, folded.norms.T, np.inf)
    for step in range(size):
        gains = (residuals @ folded.design) ** 2 / norms
        np.put_along_axis(gains, chosen[:, :step], -1.0, axis=1)
        chosen[:, step] = gains.argmax(axis=1)
        for subset, mask in enumerate(rows):
            columns = folded.design[:, chosen[subset, : step + 1]] * mask[:, None]
            residuals[subset] = least_squares_residual(columns, mask * y)
    return chosen


@dataclass(frozen=True)
class EquivariantWeights(ScaleFreeSampling):
    """An interval that allows for what the fits miss, through their spread D.

    V is the residual of X on Z, and gamma comes from Y on Z with X projected out of both. With
    W = (V'X)^-1, beta is estimated by W V'(Y - Z gamma), with covariance

        W (sigma^2 V'V + c^2 D_Y diag(D_X)) W',     c = bias_correlation.
    """

    bias_correlation: float = 0.4
    # A colder fit of X would chase its last noise, and leave little of V to learn beta from.
    x_relative_alphas: tuple[float, ...] = (0.25, 0.5, 1.0, 1.5, 2.0)
    variance_allowance: float = 1.5  # the variances' bias is taken to be this many times D / dof

    targets: ClassVar = PAPER_TARGETS

    def __post_init__(self) -> None:
        super().__post_init__()
        alphas = self.x_relative_alphas
        require(alphas and min(alphas) > 0, "x_relative_alphas must hold positive temperatures")
        require(self.bias_correlation >= 0, "bias_correlation must not be negative")
        require(self.variance_allowance >= 0, "variance_allowance must not be negative")

    def check(self, data: Data) -> None:
        size = min(max(self.sizes or default_sizes(data.n, data.p)), data.p)
        require(self.folds <= data.n, f"folds = {self.folds} exceeds n = {data.n}")
        require(
            size + data.q < data.dof,
            f"the model size u = {size} and q = {data.q} leave no residual at n = {data.n}",
        )

    def __call__(self, data: Data, rng: np.random.Generator) -> list[Region]:
        self.check(data)
        if data.q == 0:
            fit = self.fit(FoldedDesign(data.z, self.folds, rng), data.y, rng)
            return with_chain_error(partial(self._variance_regions, data), [fit])
        require_identified(data.x, data.x)
        projected, x_fits = _design_part(data.x, data.z, self, draw_seed(rng))
        y_fit = self.fit(projected, least_squares_residual(data.x, data.y), rng)
        return with_chain_error(partial(self._beta_regions, data), [y_fit, *x_fits])

    def _beta_regions(self, data: Data, y_fit: Fit, *x_fits: Fit) -> list[Region]:
        v = np.column_stack([fit.residual for fit in x_fits])
        require_identified(v, data.x)
        w = np.linalg.inv(v.T @ data.x)
        estimate = w @ v.T @ (data.y - data.z @ y_fit.coef)
        dof = data.dof - y_fit.size - data.q
        noise = (y_fit.mean_rss + y_fit.spread) / dof  # form III
        missed = self.bias_correlation**2 * y_fit.spread * np.diag([fit.spread for fit in x_fits])
        covariance = w @ (noise * v.T @ v + missed) @ w.T
        tuning = {"y": y_fit.tuning, "x": [fit.tuning for fit in x_fits]}
        return [Region.wald(estimate, covariance, data.level, dof, label=LABEL, tuning=tuning)]

    def _variance_regions(self, data: Data, fit: Fit) -> list[Region]:
        """Form II of the noise variance, and the rest of the variance of Y as the signal."""
        dof, squares = data.dof - fit.size, fit.residual**2
        noise = fit.mean_rss / dof
        squares *= noise / (squares.mean() or 1.0)
        allowance = (self.variance_allowance * fit.spread / dof) ** 2
        parts: dict[str, tuple[Any, Any]] = {
            SIGNAL_VARIANCE: (
                data.y @ data.y / data.dof - noise,
                np.var(data.y**2 - squares) / data.n,
            ),
            NOISE_VARIANCE: (noise, np.var(squares) / dof),
        }
        details: dict[str, Any] = {"label": LABEL, "tuning": fit.tuning}
        return [
            Region.wald(estimate, variance + allowance, data.level, dof, target=target, **details)
            for target, (estimate, variance) in parts.items()
        ]


@remember_last
def _design_part(
    x: Floats, z: Floats, method: EquivariantWeights, seed: int
) -> tuple[FoldedDesign, list[Fit]]:
    """Z with X projected out, and the fit of each column of X on Z."""
    rng = np.random.default_rng(seed)
    folded = FoldedDesign(z, method.folds, rng)
    on_x = replace(method, relative_alphas=method.x_relative_alphas)
    x_fits = [on_x.fit(folded, column, rng) for column in x.T]
    del folded
    basis = np.linalg.qr(x)[0]
    projected = z - basis @ (basis.T @ z)
    # What rounding leaves of a column in X's span would look like a column of its own.
    projected[:, np.linalg.norm(projected, axis=0) <= NEGLIGIBLE * np.linalg.norm(z, axis=0)] = 0
    return FoldedDesign(projected, method.folds, rng), x_fits

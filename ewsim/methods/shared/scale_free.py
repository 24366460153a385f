"""Exponential weights with a tuning that adapts to the scale and the size of the data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.methods.shared.linear import least_squares_residual
from ewsim.methods.shared.weights import Fit, FoldedDesign, Regression, Sampling

SIZE_FACTORS = (0.5, 1.0, 1.5)  # times the root of n
LARGEST_FULL_MODEL = 200  # with fewer columns than this and than n / 2, all of them is a size too
NOMINAL_COLUMNS = 500  # `burn_in` and `steps` hold up to this many columns, and then grow with p
WORK_LIMIT = 30_000  # on n u times that growth, so that a large problem still takes seconds
TUNING_SHARE = 3  # choosing a tuning needs less precision than the fit: its chains are shorter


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

"""The exponential-weights fit, with its model size and temperature chosen by cross-validation."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.errors import require
from ewsim.kernels.lanes import WIDTH, aligned_zeros, padded
from ewsim.kernels.lone_chain import sample_alone
from ewsim.kernels.sampler import Averages, LaneData, Proposals, sample
from ewsim.methods.shared.linear import draw_folds
from ewsim.region import Region

LARGEST_GRAM = 1024  # columns; beyond this, inner products are taken as they are needed


@dataclass(frozen=True)
class Sampling:
    """The tuning grid and the length of the chains."""

    sizes: tuple[int, ...] = (5, 15)  # u
    alphas: tuple[float, ...] = (4.0, 6.0, 12.0)
    folds: int = 5
    burn_in: int = 3000  # T0
    steps: int = 7000  # T
    chains: int = 1  # independent chains at the chosen tuning

    def __post_init__(self) -> None:
        require(self.sizes and min(self.sizes) >= 1, "sizes must hold model sizes u of 1 or more")
        require(self.alphas and min(self.alphas) > 0, "alphas must hold positive temperatures")
        require(self.folds >= 2, f"folds must be at least 2, not {self.folds}")
        require(self.burn_in >= 0, f"burn_in must not be negative, not {self.burn_in}")
        require(self.steps >= 1, f"steps must be at least 1, not {self.steps}")
        require(self.chains >= 1, f"chains must be at least 1, not {self.chains}")


@dataclass(frozen=True, eq=False)
class Fit:
    """Averages over models with weights exp(-RSS / alpha)."""

    response: Floats
    coef: Floats
    inclusion: Floats
    fitted: Floats
    mean_rss: float
    size: int
    alpha: float
    chains: tuple["Fit", ...] = ()  # what each chain gives alone

    @property
    def residual(self) -> Floats:
        return self.response - self.fitted

    @property
    def spread(self) -> float:
        """The mean squared distance of the models' fits from their average."""
        return max(self.mean_rss - float(self.residual @ self.residual), 0.0)

    @property
    def tuning(self) -> dict[str, float]:
        return {"u": self.size, "alpha": self.alpha}


class FoldedDesign:
    """A design split into folds, with the products that every response shares."""

    def __init__(self, design: Floats, folds: int, rng: np.random.Generator) -> None:
        n, p = design.shape
        self.design = design
        self.fold_of_row = draw_folds(n, folds, rng)
        self.columns = aligned_zeros(p, padded(n))
        self.columns[:, :n] = design.T
        # Subset k leaves out fold k; the last subset leaves out nothing.
        self.all_rows = folds
        self.rows = np.zeros((folds + 1, padded(n)))
        self.rows[:, :n] = self.fold_of_row != np.arange(folds + 1)[:, None]
        self.norms = self.columns**2 @ self.rows.T
        self.grams = self._downdated_grams() if p <= LARGEST_GRAM else np.empty((0, 0, 0))

    def _downdated_grams(self) -> Floats:
        p = self.design.shape[1]
        grams = np.empty((self.all_rows + 1, p, p))
        for fold, gram in enumerate(grams[:-1]):
            held_out = self.design[self.fold_of_row == fold]
            np.matmul(held_out.T.copy(), held_out, out=gram)
        # Summing the blocks keeps a column that is zero outside one fold exactly zero without it.
        np.sum(grams[:-1], axis=0, out=grams[-1])
        np.subtract(grams[-1], grams[:-1], out=grams[:-1])
        return grams

    def fit(self, y: Floats, sampling: Sampling, rng: np.random.Generator, first: int = 0) -> Fit:
        """Tune and fit `y` on the columns from `first` on."""
        regression = Regression(self, y, rng, first)
        return regression.average(*regression.tune(sampling), sampling)


@dataclass(frozen=True, eq=False)
class Regression:
    """One response on a folded design."""

    folded: FoldedDesign
    y: Floats
    rng: np.random.Generator
    first: int = 0  # the columns before this one are no candidates
    starts: Ints | None = None  # for each subset, the columns to start from; else random ones

    def tune(self, sampling: Sampling) -> tuple[int, float]:
        """The size and the temperature with the least held-out sum of squares."""
        grid = list(itertools.product(sampling.sizes, sampling.alphas))
        if len(grid) == 1:
            return grid[0]
        folded, errors = self.folded, []
        chains = list(itertools.product(range(folded.all_rows), sampling.alphas))
        is_held_out = folded.fold_of_row == np.array([fold for fold, _ in chains])[:, None]
        for size in sampling.sizes:
            fitted = self.run(size, chains, sampling).coef @ folded.design.T
            squares = np.where(is_held_out, (self.y - fitted) ** 2, 0).sum(axis=1)
            errors.append(squares.reshape(folded.all_rows, -1).sum(axis=0))
        return grid[int(np.argmin(errors))]

    def average(self, size: int, alpha: float, sampling: Sampling) -> Fit:
        """Fit on all rows at this tuning, averaging over independent chains."""
        chains = []
        for _ in range(sampling.chains):
            averages = self.run(size, [(self.folded.all_rows, alpha)], sampling)
            coef, inclusion, rss = (values[0] for values in averages)
            chains.append(Fit(self.y, coef, inclusion, self.folded.design @ coef, rss, size, alpha))
        means = {
            name: np.mean([getattr(chain, name) for chain in chains], axis=0)
            for name in ("coef", "inclusion", "fitted", "mean_rss")
        }
        return replace(chains[0], chains=tuple(chains), **means)

    def run(self, size: int, chains: Sequence[tuple[int, float]], sampling: Sampling) -> Averages:
        """Run one chain for each (subset of rows, alpha), WIDTH at a time."""
        folded, rng, p = self.folded, self.rng, len(self.folded.columns)
        has_one_model = size == p - self.first
        burn_in, steps = (0, 1) if has_one_model else (sampling.burn_in, sampling.steps)
        batches = []
        for begin in range(0, len(chains), WIDTH):
            batch = np.resize(chains[begin : begin + WIDTH], (WIDTH, 2))
            subset, alpha = batch[:, 0].astype(np.int64), batch[:, 1]
            start = self._start(size, subset)
            proposals = Proposals(
                rng.integers(size, size=burn_in + steps),
                rng.integers(self.first, p, size=burn_in + steps),
                rng.standard_exponential(burn_in + steps),
            )
            if len(chains) == 1 and len(folded.grams):
                (scores, totals), rows = self._products, subset[0]
                gram, scores, total = folded.grams[rows], scores[:, rows].copy(), totals[rows]
                if alone := sample_alone(
                    gram, scores, total, start[0], alpha[0], proposals, burn_in
                ):
                    return alone
            by_lane = (values.take(subset, axis=-1) for values in (folded.norms, *self._products))
            lane_data = LaneData(folded.columns, folded.rows, folded.grams, subset, *by_lane)
            batches.append(sample(lane_data, start, alpha, proposals, burn_in))
        joined = map(np.concatenate, zip(*batches, strict=True))
        return Averages._make(values[: len(chains)] for values in joined)

    @cached_property
    def _products(self) -> tuple[Floats, Floats]:
        """Z'y and y'y on each subset of the rows."""
        masked = self.folded.rows[:, : len(self.y)] * self.y
        return self.folded.design.T @ masked.T, masked @ self.y

    def _start(self, size: int, subset: Ints) -> Ints:
        if self.starts is not None:
            return self.starts[subset, :size]
        candidates = len(self.folded.columns) - self.first
        return self.first + np.array([self.rng.choice(candidates, size, False) for _ in subset])


def with_chain_error(build: Callable[..., list[Region]], fits: Sequence[Fit]) -> list[Region]:
    """Return `build(*fits)`, with the chains' disagreement added to each region's tuning."""
    regions = build(*fits)
    chains = len(fits[0].chains)
    if chains == 1:
        return regions
    alone = [build(*(fit.chains[chain] for fit in fits)) for chain in range(chains)]
    return [
        replace(region, tuning={**region.tuning, "chain_error": chain_error(region, copies)})
        for region, *copies in zip(regions, *alone, strict=True)
    ]


def chain_error(region: Region, from_each_chain: Sequence[Region]) -> float:
    """The Monte Carlo standard error of the less stable end, over the length."""
    ends = np.array([[each.lower, each.upper] for each in from_each_chain])
    length = np.maximum(region.upper - region.lower, np.finfo(float).tiny)
    return round(float(np.max(ends.std(axis=0, ddof=1) / np.sqrt(len(ends)) / length)), 4)

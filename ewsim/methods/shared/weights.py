"""The exponential-weights fit, with its model size and temperature chosen by cross-validation."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.errors import require
from ewsim.kernels.lanes import WIDTH, aligned_zeros, padded
from ewsim.kernels.sampler import Averages, Problem, Proposals, sample
from ewsim.methods.shared.linear import draw_folds
from ewsim.region import Region

LARGEST_GRAM = 1024  # columns; beyond this, inner products are taken as they are needed


@dataclass(frozen=True)
class Sampling:
    """The tuning grid and the length of the chains."""

    sizes: tuple[int, ...] = (5, 15)  # u
    alphas: tuple[float, ...] = (4.0, 8.0, 12.0)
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
        self.norms = np.einsum("kn,pn,pn->pk", self.rows, self.columns, self.columns)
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
        grid = list(itertools.product(sampling.sizes, sampling.alphas))
        best = self.held_out_errors(y, sampling, rng, first).argmin() if len(grid) > 1 else 0
        size, alpha = grid[best]
        chains = []
        for _ in range(sampling.chains):
            coef, inclusion, rss = self.run(y, size, [(self.all_rows, alpha)], sampling, rng, first)
            chains.append(Fit(y, coef[0], inclusion[0], self.design @ coef[0], rss[0], size, alpha))
        means = {
            name: np.mean([getattr(chain, name) for chain in chains], axis=0)
            for name in ("coef", "inclusion", "fitted", "mean_rss")
        }
        return replace(chains[0], chains=tuple(chains), **means)

    def held_out_errors(
        self, y: Floats, sampling: Sampling, rng: np.random.Generator, first: int
    ) -> Floats:
        """The held-out sum of squares for each size (rows) and temperature (columns)."""
        chains = list(itertools.product(range(self.all_rows), sampling.alphas))
        is_held_out = self.fold_of_row == np.array([fold for fold, _ in chains])[:, None]
        errors = []
        for size in sampling.sizes:
            coef = self.run(y, size, chains, sampling, rng, first).coef
            squares = np.sum(is_held_out * (y - coef @ self.design.T) ** 2, axis=1)
            errors.append(squares.reshape(self.all_rows, -1).sum(axis=0))
        return np.array(errors)

    def run(
        self,
        y: Floats,
        size: int,
        chains: Sequence[tuple[int, float]],
        sampling: Sampling,
        rng: np.random.Generator,
        first: int = 0,
    ) -> Averages:
        """Run one chain for each (subset of rows, alpha), WIDTH at a time."""
        n, p = self.design.shape
        masked = self.rows[:, :n] * y
        scores, totals = self.design.T @ masked.T, masked @ y
        length = sampling.burn_in + sampling.steps
        batches = []
        for begin in range(0, len(chains), WIDTH):
            batch = np.resize(chains[begin : begin + WIDTH], (WIDTH, 2))
            subset = batch[:, 0].astype(np.int64)
            per_lane = (values.take(subset, axis=-1) for values in (self.norms, scores, totals))
            problem = Problem(self.columns, self.rows, self.grams, subset, *per_lane)
            start: Ints = first + np.array([rng.choice(p - first, size, False) for _ in subset])
            proposals = Proposals(
                rng.integers(size, size=length),
                rng.integers(first, p, size=length),
                rng.standard_exponential(length),
            )
            batches.append(sample(problem, start, batch[:, 1], proposals, sampling.burn_in))
        return Averages._make(
            np.concatenate(parts)[: len(chains)] for parts in zip(*batches, strict=True)
        )


def with_chain_error(build: Callable[..., list[Region]], fits: Sequence[Fit]) -> list[Region]:
    """`build(*fits)`, with the chains' disagreement added to each region's tuning.

    `chain_error` is the Monte Carlo standard error of the less stable end, as a share of the length.
    """
    regions = build(*fits)
    chains = len(fits[0].chains)
    if chains == 1:
        return regions
    alone = [build(*(fit.chains[chain] for fit in fits)) for chain in range(chains)]
    checked = []
    for region, *copies in zip(regions, *alone, strict=True):
        ends = np.array([[copy.lower, copy.upper] for copy in copies])
        length = np.maximum(region.upper - region.lower, np.finfo(float).tiny)
        error = float(np.max(ends.std(axis=0, ddof=1) / np.sqrt(chains) / length))
        checked.append(replace(region, tuning={**region.tuning, "chain_error": round(error, 4)}))
    return checked

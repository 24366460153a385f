"""The nodewise lasso of R's hdi: each column on the others, at one penalty for them all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.errors import DegenerateFitError, require
from ewsim.kernels.homotopy import KNOTS_PER_RANK, LassoPath
from ewsim.kernels.lanes import aligned_zeros, padded
from ewsim.kernels.lasso import (
    add_nodewise_errors,
    fill_coefficients,
    fill_knots,
    fill_training_gram,
)
from ewsim.methods.shared import glmnet
from ewsim.methods.shared.glmnet import FOLDS, Lasso
from ewsim.methods.shared.linear import draw_folds

# A downdate loses digits if the training rows hold less than this share of a column's variance.
LEAST_VARIANCE = 1e-3
LARGEST_GRAM = 768  # columns; beyond this, its rows are computed as they are needed
LARGEST_GRAM_FOR_ALL = 5000  # the same, where every column may be asked for
BATCH = 64  # columns whose scores are held at once, so that no p x p matrix is formed
STAGES = (0.1, 0.33, 0.5)  # the early search goes down to models of these shares of n columns
CLEAR_RISE = 1.01  # and stops once the error has risen by this factor from its minimum
DEPTH_MARGIN = 1.12  # on the bounds, when a few paths say how deep the others must go


class TrainingSet(NamedTuple):
    path: LassoPath
    gram_rows: Callable[[Ints], Floats]
    scales: Floats
    held_out: Floats  # (p, padded rows), on the training set's scale
    held_out_count: int


def training_sets(design: Floats, whole: Lasso, fold_of_row: Ints) -> Iterator[TrainingSet]:
    """Yield each fold's training set. They share memory, so each is valid only until the next."""
    has_gram = not len(whole.path.design)
    shared = whole.path._replace(gram=aligned_zeros(*whole.path.gram.shape)) if has_gram else None
    for fold in np.unique(fold_of_row):
        is_held_out = fold_of_row == fold
        yield (shared and _downdated(whole, is_held_out, shared)) or _afresh(
            design, is_held_out, has_gram
        )


def _downdated(whole: Lasso, is_held_out: Ints, path: LassoPath) -> TrainingSet | None:
    """Derive a training set from the Gram matrix of all rows, or return None if digits are lost."""
    (n, p), held_out = whole.standardised.shape, whole.standardised[is_held_out]
    kept = n - len(held_out)
    means = -held_out.sum(axis=0) / kept
    removed = aligned_zeros(len(held_out) + 1, padded(p))
    removed[:, :p] = np.vstack([held_out, np.sqrt(kept) * means]) / np.sqrt(n)
    before = np.diag(whole.path.gram)
    left = before - np.sum(removed[:, :p] ** 2, axis=0)
    if np.any(left < LEAST_VARIANCE * before):
        return None
    left[before == 0] = 1.0  # a constant column stays zero
    inverse_scales = np.pad(left**-0.5, (0, padded(p) - p))
    fill_training_gram(path, whole.path.gram, removed, inverse_scales, np.empty(len(removed)))
    scales = np.sqrt(left * n / kept)
    return TrainingSet(
        path,
        lambda columns: path.gram[columns, :p],
        scales * whole.scales,
        *_by_column((held_out - means) / scales),
    )


def _afresh(design: Floats, is_held_out: Ints, has_gram: bool) -> TrainingSet:
    lasso = Lasso(design[~is_held_out], complete_gram=has_gram)
    held_out = (design[is_held_out] - lasso.means) / lasso.scales
    return TrainingSet(
        lasso.path,
        lambda columns: lasso.scores(lasso.standardised[:, columns]),
        lasso.scales,
        *_by_column(held_out),
    )


def _by_column(rows: Floats) -> tuple[Floats, int]:
    columns = aligned_zeros(rows.shape[1], padded(len(rows)))
    columns[:, : len(rows)] = rows.T
    return columns, len(rows)


@dataclass(frozen=True)
class NodewiseSettings:
    """How much work goes into the nodewise penalty. R pools over all columns and the full grid."""

    pooled_columns: int | Literal["all"] = 50
    search: Literal["early_stop", "full_grid"] = "early_stop"
    full_paths: int | Literal["all"] = "all"  # pooled columns whose path is followed to its end

    def __post_init__(self) -> None:
        for name in ("pooled_columns", "full_paths"):
            count = getattr(self, name)
            require(count == "all" or count >= 1, f"{name} must be 1 or more, not {count}")

    def check(self, data: Data) -> None:
        require(data.n >= FOLDS, f"{FOLDS}-fold cross-validation needs {FOLDS} rows, not {data.n}")
        require(data.p >= 1, "the nodewise lasso needs at least one nuisance column")

    def cross_validate(self, design: Floats, rng: np.random.Generator) -> tuple["Nodewise", float]:
        nodewise = Nodewise(design, self._draw_pool(design, rng), self.full_paths)
        return nodewise, nodewise.cross_validated_penalty(
            draw_folds(len(design), FOLDS, rng), self.search
        )

    def _draw_pool(self, design: Floats, rng: np.random.Generator) -> Ints:
        varying = np.flatnonzero(np.ptp(design, axis=0))
        if self.pooled_columns == "all" or self.pooled_columns >= len(varying):
            return varying
        return rng.choice(varying, self.pooled_columns, replace=False)


class _Knots(NamedTuple):
    """One column's exact path on all rows, by ascending penalty."""

    penalty: Floats
    mean_square: Floats  # of the residual; linear in penalty^2 between knots
    norm: Floats  # of the standardised coefficients; linear in the penalty
    active: Floats  # columns

    def mean_square_at(self, penalties: Floats) -> Floats:
        return np.interp(penalties**2, self.penalty**2, self.mean_square)


class Nodewise:
    """The regressions of the columns in `pool`, and the penalties chosen from them.

    The grid pools the columns' own grids, each of which ends where glmnet would stop. Only the
    first `full_paths` are followed that far; the others are taken to stop where those mostly do.
    """

    def __init__(
        self, design: Floats, pool: Ints, full_paths: int | Literal["all"] = "all"
    ) -> None:
        self.design, self.pool = design, pool
        self._lasso = Lasso(design, complete_gram=design.shape[1] <= LARGEST_GRAM)
        tops = np.array(
            [glmnet.largest_penalty(scores, j) for j, scores, _ in self._responses(pool)]
        )
        if not tops.any():
            raise DegenerateFitError(
                "the nodewise lasso needs two correlated, non-constant columns"
            )
        depth = self._lasso.depth(excluded=0)
        grids = [glmnet.log_grid(top, depth) for top in tops]
        followed = len(pool) if full_paths == "all" else full_paths
        self._full = self._follow(pool[:followed], depth * tops[tops > 0].min())
        lengths = [
            glmnet.own_path_length(1 - knots.mean_square_at(grid) / knots.mean_square[-1])
            for knots, grid in zip(self._full, grids, strict=False)
        ]
        lengths += [int(np.median(lengths))] * (len(pool) - len(lengths))
        own = [grid[:length] for grid, length in zip(grids, lengths, strict=True) if grid[0] > 0]
        self.grid: Floats = np.quantile(np.concatenate(own), np.linspace(1, 0, glmnet.GRID_SIZE))

    def _responses(self, columns: Ints) -> Iterator[tuple[int, Floats, float]]:
        """Each column's number, scores and mean square."""
        for batch in _batches(columns):
            centred = self.design[:, batch] - self._lasso.means[batch]
            yield from zip(
                batch, self._lasso.scores(centred), np.mean(centred**2, axis=0), strict=True
            )

    def _follow(self, columns: Ints, floor: float) -> list[_Knots]:
        path, found = self._lasso.path, []
        room = np.empty((KNOTS_PER_RANK * len(path.active) + 1, 4))
        for column, scores, mean_square in self._responses(columns):
            count = fill_knots(path, scores, mean_square, column, floor, room)
            found.append(_Knots(*room[:count][::-1].T.copy()))
        return found

    def _down_to(self, floor: float) -> list[_Knots]:
        """Return the paths of all pooled columns, followed at least down to the penalty `floor`."""
        return self._full + self._follow(self.pool[len(self._full) :], floor)

    def cross_validated_penalty(self, fold_of_row: Ints, search: str = "full_grid") -> float:
        """The grid value with the least held-out error, averaged over folds and the pool."""
        counts = _mean_size(self._full, self.grid)
        stages = STAGES if search == "early_stop" else ()
        lengths = {int(np.sum(counts <= share * len(self.design))) + 1 for share in stages}
        for length in sorted(lengths | {glmnet.GRID_SIZE}):
            errors = self.held_out_errors(fold_of_row, self.grid[:length])
            if errors[-1] > CLEAR_RISE * errors.min() or length >= glmnet.GRID_SIZE:
                break
        return float(self.grid[errors.argmin()])

    def held_out_errors(self, fold_of_row: Ints, penalties: Floats) -> Floats:
        by_fold = []
        for path, gram_rows, scales, held_out, rows in training_sets(
            self.design, self._lasso, fold_of_row
        ):
            errors, prediction = np.zeros(len(penalties)), np.empty(held_out.shape[1])
            for batch in _batches(self.pool):
                scores = np.ascontiguousarray(gram_rows(batch))
                add_nodewise_errors(
                    path, batch, scores, scales[batch], penalties, held_out, prediction, errors
                )
            by_fold.append(errors / rows)
        return np.mean(by_fold, axis=0) / len(self.pool)

    def lowered_penalty(
        self, cross_validated: float, inflation: float = 1.25, largest_share: float = 1.0
    ) -> float:
        """Zhang & Zhang's rule: the smallest penalty that multiplies V by under `inflation`.

        V is the pool's mean of ||u_j||^2 / (u_j'X_j)^2, where u_j is column j's residual. The
        penalty is not lowered so far that the fits hold more than `largest_share` of n columns.
        """

        def is_allowed(paths: list[_Knots], penalties: Floats, margin: float = 1.0) -> Any:
            bound = margin * inflation * _mean_factor(paths, np.array([cross_validated]))[0]
            is_small = _mean_size(paths, penalties) <= margin * largest_share * len(self.design)
            return (_mean_factor(paths, penalties) < bound) & (
                is_small | (penalties >= cross_validated)
            )

        likely = np.flatnonzero(is_allowed(self._full, self.grid, DEPTH_MARGIN))[-1] + 2
        for grid in (self.grid[:likely], self.grid):
            paths = self._down_to(grid[-1])
            if not (allowed := is_allowed(paths, grid))[-1]:
                break
        last = np.flatnonzero(allowed)[-1]
        finer = np.linspace(grid[last], grid[min(last + 1, len(grid) - 1)], 101)
        return float(finer[is_allowed(paths, finer)].min())

    def residual(self, column: int, penalty: float, *, intercept: bool) -> Floats:
        """The column minus its fit, read off its own path."""
        values = self.design[:, column]
        coef, offset = self._lasso.own_path(values, excluded=column).at(penalty)
        return values - self.design @ coef - intercept * offset


def residuals_at(design: Floats, penalty: float) -> Callable[[int], Floats]:
    """Return a function that gives any column's exact lasso residual, for a centred design."""
    lasso = Lasso(design, complete_gram=design.shape[1] <= LARGEST_GRAM_FOR_ALL)

    def residual(column: int) -> Floats:
        coef, values = np.zeros((1, design.shape[1])), design[:, column]
        fill_coefficients(lasso.path, lasso.scores(values), column, np.array([penalty]), coef)
        active = np.flatnonzero(coef)
        return values - lasso.standardised[:, active] @ coef[0, active]

    return residual


def _batches(columns: Ints) -> Iterator[Ints]:
    return (columns[begin : begin + BATCH] for begin in range(0, len(columns), BATCH))


def _mean_size(paths: list[_Knots], penalties: Floats) -> Floats:
    return np.mean([np.interp(penalties, knots.penalty, knots.active) for knots in paths], axis=0)


def _mean_factor(paths: list[_Knots], penalties: Floats) -> Floats:
    factors = []
    for knots in paths:
        mean_square = knots.mean_square_at(penalties)
        overlap = mean_square + penalties * np.interp(penalties, knots.penalty, knots.norm)
        factors.append(mean_square / overlap**2)
    return np.mean(factors, axis=0)

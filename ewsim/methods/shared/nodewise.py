"""The nodewise lasso of R's hdi: each column on the others, at one penalty for them all."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.errors import DegenerateFitError, require
from ewsim.kernels.homotopy import KNOTS_PER_RANK
from ewsim.kernels.lasso import add_nodewise_errors, fill_knots
from ewsim.methods.shared.glmnet import (
    FOLDS,
    GRID_SIZE,
    Lasso,
    largest_penalty,
    log_grid,
    own_path_length,
)

LARGEST_GRAM = 768  # columns; there is one Gram matrix a fold
BATCH = 64  # columns whose scores are held at once, so that no p x p matrix is formed
STAGES = (0.1, 0.4)  # the early search goes down to models of these shares of n columns
CLEAR_RISE = 1.01  # and stops once the error has risen by this factor from its minimum


@dataclass(frozen=True)
class NodewiseSettings:
    """How much work goes into the nodewise penalty. R pools over all columns and the full grid."""

    pooled_columns: int | Literal["all"] = 50
    search: Literal["early_stop", "full_grid"] = "early_stop"

    def __post_init__(self) -> None:
        pooled = self.pooled_columns
        require(pooled == "all" or pooled >= 1, f"pooled_columns must be 1 or more, not {pooled}")

    def check(self, data: Data) -> None:
        require(data.n >= FOLDS, f"{FOLDS}-fold cross-validation needs {FOLDS} rows, not {data.n}")
        require(data.p >= 1, "the nodewise lasso needs at least one nuisance column")

    def draw_pool(self, design: Floats, rng: np.random.Generator) -> Ints:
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
    """The regressions of the columns in `pool`, and the penalties chosen from them."""

    def __init__(self, design: Floats, pool: Ints) -> None:
        self.design, self.pool = design, pool
        self._complete_gram = design.shape[1] <= LARGEST_GRAM
        self._lasso = Lasso(design, complete_gram=self._complete_gram)
        centred = design - self._lasso.means
        tops = np.array([largest_penalty(self._lasso.scores(centred[:, j]), j) for j in pool])
        if not tops.any():
            raise DegenerateFitError(
                "the nodewise lasso needs two correlated, non-constant columns"
            )
        depth = self._lasso.depth(excluded=0)
        room = np.empty((KNOTS_PER_RANK * len(self._lasso.path.active) + 1, 4))
        floor = depth * tops[tops > 0].min()
        self._knots = [self._follow(centred[:, j], j, floor, room) for j in pool]
        own_grids = []
        for top, knots in zip(tops, self._knots, strict=True):
            if top > 0:
                grid = log_grid(top, depth)
                r_squared = 1 - knots.mean_square_at(grid) / knots.mean_square[-1]
                own_grids.append(grid[: own_path_length(r_squared)])
        self.grid: Floats = np.quantile(np.concatenate(own_grids), np.linspace(1, 0, GRID_SIZE))

    def _follow(self, centred: Floats, column: int, floor: float, room: Floats) -> _Knots:
        scores, mean_square = self._lasso.scores(centred), float(np.mean(centred**2))
        count = fill_knots(self._lasso.path, scores, mean_square, column, floor, room)
        return _Knots(*room[:count][::-1].T.copy())

    def cross_validated_penalty(self, fold_of_row: Ints, search: str = "full_grid") -> float:
        """The grid value with the least held-out error, averaged over folds and the pool."""
        folds = self.prepare_folds(fold_of_row)
        counts = np.mean([np.interp(self.grid, k.penalty, k.active) for k in self._knots], axis=0)
        stages = STAGES if search == "early_stop" else ()
        lengths = {int(np.sum(counts <= share * len(self.design))) + 1 for share in stages}
        for length in sorted(lengths | {GRID_SIZE}):
            errors = self.held_out_errors(folds, self.grid[:length])
            if errors[-1] > CLEAR_RISE * errors.min() or length >= GRID_SIZE:
                break
        return float(self.grid[errors.argmin()])

    def prepare_folds(self, fold_of_row: Ints) -> list[tuple[Lasso, Floats]]:
        """For each fold, the lasso on the other rows and the fold's own columns on that scale."""
        folds = []
        for fold in np.unique(fold_of_row):
            lasso = Lasso(self.design[fold_of_row != fold], complete_gram=self._complete_gram)
            held_out = (self.design[fold_of_row == fold] - lasso.means) / lasso.scales
            folds.append((lasso, held_out.T.copy()))
        return folds

    def held_out_errors(self, folds: list[tuple[Lasso, Floats]], penalties: Floats) -> Floats:
        errors = np.zeros(len(penalties))
        for lasso, held_out in folds:
            residual = np.empty(held_out.shape[1])
            for begin in range(0, len(self.pool), BATCH):
                columns = self.pool[begin : begin + BATCH]
                scores, scales = lasso.scores(lasso.standardised[:, columns]), lasso.scales[columns]
                add_nodewise_errors(
                    lasso.path, columns, scores, scales, penalties, held_out, residual, errors
                )
        return errors / (len(folds) * len(self.pool))

    def variance_factor(self, penalties: Floats) -> Floats:
        """V: the pool's mean of ||u_j||^2 / (u_j'X_j)^2, where u_j is the residual."""
        factors = []
        for knots in self._knots:
            mean_square = knots.mean_square_at(penalties)
            overlap = mean_square + penalties * np.interp(penalties, knots.penalty, knots.norm)
            factors.append(mean_square / overlap**2 / len(self.design))
        return np.mean(factors, axis=0)

    def lowered_penalty(self, cross_validated: float, inflation: float = 1.25) -> float:
        """Zhang & Zhang's rule: the smallest penalty that multiplies V by under `inflation`."""
        bound = inflation * self.variance_factor(np.array([cross_validated]))[0]
        last = np.flatnonzero(self.variance_factor(self.grid) < bound)[-1]
        finer = np.linspace(self.grid[last], self.grid[min(last + 1, GRID_SIZE - 1)], 101)
        return float(finer[self.variance_factor(finer) < bound].min())

    def residual(self, column: int, penalty: float, *, intercept: bool) -> Floats:
        """The column minus its fit, read off its own path."""
        values = self.design[:, column]
        coef, offset = self._lasso.own_path(values, excluded=column).at(penalty)
        return values - self.design @ coef - intercept * offset

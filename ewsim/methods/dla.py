"""The de-biased lasso, as `lasso.proj` in the R package hdi (Dezeure et al., 2015)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data
from ewsim.methods.shared import linear
from ewsim.methods.shared.glmnet import FOLDS, Lasso, one_standard_error_penalty
from ewsim.methods.shared.memo import draw_seed, remember_last
from ewsim.methods.shared.nodewise import NodewiseSettings, residuals_at
from ewsim.region import Region


@dataclass(frozen=True)
class DebiasedLasso(NodewiseSettings):
    """A cross-validated lasso, corrected along the nodewise residual of the column of interest."""

    pooled_columns: int | Literal["all"] = 25

    max_q: ClassVar = 1

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        self.check(data)
        design, _, scales = linear.standardise(data.design, ddof=1)
        linear.require_identified(design[:, :1], design[:, :1])
        score, nodewise_penalty = _score(design, self, draw_seed(rng))
        coef, penalty = _cross_validated_lasso(design, data.y, rng)
        estimate, se = debias(design, data.y, coef, score, column=0)
        tuning = {"lambda": penalty, "nodewise_lambda": nodewise_penalty}
        variance = (se / scales[0]) ** 2
        return Region.wald(estimate / scales[0], variance, data.level, label="DLA", tuning=tuning)

    def for_columns(self, table: Data, rng: np.random.Generator) -> Callable[[int], Region]:
        """Cross-validate once for all columns, as R does, and return each column's fit."""
        self.check(table)
        design, _, scales = linear.standardise(table.z, ddof=1)
        residual_of = residuals_at(design, self.cross_validate(design, rng)[1])
        coef = _cross_validated_lasso(design, table.y, rng)[0]

        def region(column: int) -> Region:
            estimate, se = np.divide(
                debias(design, table.y, coef, residual_of(column), column), scales[column]
            )
            return Region.wald(estimate, se**2, table.level, label="DLA")

        return region


def _cross_validated_lasso(
    design: Floats, y: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    path = Lasso(design).own_path(y)
    penalty = one_standard_error_penalty(design, y, path, linear.draw_folds(len(y), FOLDS, rng))
    return path.at(penalty)[0], penalty


def debias(
    design: Floats, y: Floats, coef: Floats, score: Floats, column: int
) -> tuple[float, float]:
    """b_j + u'r / u'W_j and its standard error, for a centred design W and a score u."""
    active = np.flatnonzero(coef)
    residual = y - y.mean() - design[:, active] @ coef[active]
    noise = linear.residual_variance(residual, len(y) - len(active) - 1)
    overlap = float(score @ design[:, column])
    return coef[column] + score @ residual / overlap, float(np.sqrt(noise * score @ score)) / abs(
        overlap
    )


@remember_last
def _score(design: Floats, settings: NodewiseSettings, seed: int) -> tuple[Floats, float]:
    nodewise, penalty = settings.cross_validate(design, np.random.default_rng(seed))
    return nodewise.residual(0, penalty, intercept=True), penalty

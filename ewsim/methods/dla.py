"""The de-biased lasso, as `lasso.proj` in the R package hdi (Dezeure et al., 2015)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data
from ewsim.methods.shared.glmnet import FOLDS, Lasso, one_standard_error_penalty
from ewsim.methods.shared.linear import (
    draw_folds,
    require_identified,
    residual_variance,
    standardise,
)
from ewsim.methods.shared.memo import draw_seed, remember_last
from ewsim.methods.shared.nodewise import Nodewise, NodewiseSettings
from ewsim.region import Region


@dataclass(frozen=True)
class DebiasedLasso(NodewiseSettings):
    """A cross-validated lasso, corrected along the nodewise residual of the column of interest."""

    pooled_columns: int | Literal["all"] = 25

    max_q: ClassVar = 1

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        self.check(data)
        design, _, scales = standardise(data.design, ddof=1)
        require_identified(design[:, :1], design[:, :1])
        score, nodewise_penalty = _score(design, self, draw_seed(rng))
        path = Lasso(design).own_path(data.y)
        penalty = one_standard_error_penalty(design, data.y, path, draw_folds(data.n, FOLDS, rng))
        estimate, se = debias(design, data.y, path.at(penalty)[0], score, column=0)
        tuning = {"lambda": penalty, "nodewise_lambda": nodewise_penalty}
        variance = (se / scales[0]) ** 2
        return Region.wald(estimate / scales[0], variance, data.level, label="DLA", tuning=tuning)


def debias(
    design: Floats, y: Floats, coef: Floats, score: Floats, column: int
) -> tuple[float, float]:
    """b_j + u'r / u'W_j and its standard error, for a centred design W and a score u."""
    residual = y - y.mean() - design @ coef
    noise = residual_variance(residual, len(y) - int(np.count_nonzero(coef)) - 1)
    overlap = float(score @ design[:, column])
    return coef[column] + score @ residual / overlap, float(np.sqrt(noise * score @ score)) / abs(
        overlap
    )


@remember_last
def _score(design: Floats, settings: NodewiseSettings, seed: int) -> tuple[Floats, float]:
    rng = np.random.default_rng(seed)
    nodewise = Nodewise(design, settings.draw_pool(design, rng), settings.full_paths)
    penalty = nodewise.cross_validated_penalty(draw_folds(len(design), FOLDS, rng), settings.search)
    return nodewise.residual(0, penalty, intercept=True), penalty

"""Double machine learning (Chernozhukov et al., 2018) with the scaled lasso as its learner."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.errors import require
from ewsim.methods.shared.linear import draw_folds, require_identified
from ewsim.methods.shared.scaled_lasso import scaled_lasso
from ewsim.region import Region

VarianceForm = Literal["textbook", "flipped"]


@dataclass(frozen=True)
class DoubleMachineLearning:
    """DML2 with the partialling-out score.

    With v and w the held-out residuals of X and of Y on Z, the estimate is b = v'w / v'v, and
    its variance is sum(v^2 (w - b v)^2) / (v'v)^2.

    Over several splits s, the estimate is the median b of the b_s, and the variance is the median
    of var_s + (b_s - b)^2.

    The `flipped` variance is mean((w + b X)^2) / v'v. It is not a valid one: it is what the printed
    tables behave like, as if the residual Y - (Z gamma + X b) had lost its brackets.
    """

    folds: int = 4
    variance: VarianceForm = "textbook"
    repeats: int = 1  # of the split

    max_q: ClassVar = 1

    def __post_init__(self) -> None:
        require(self.folds >= 2, f"folds must be at least 2, not {self.folds}")
        require(self.repeats >= 1, f"repeats must be at least 1, not {self.repeats}")

    def check(self, data: Data) -> None:
        require(self.folds <= data.n, f"folds = {self.folds} exceeds n = {data.n}")

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        self.check(data)
        splits = [
            cross_fit(data, draw_folds(data.n, self.folds, rng), self.variance)
            for _ in range(self.repeats)
        ]
        if self.repeats == 1:
            return splits[0]
        estimates, errors = (
            np.ravel([getattr(s, name) for s in splits]) for name in ("estimate", "se")
        )
        estimate = np.median(estimates)
        variance = np.median(errors**2 + (estimates - estimate) ** 2)
        inclusion = np.mean([np.asarray(split.inclusion) for split in splits], axis=0)
        return Region.wald(estimate, variance, data.level, label="DML", inclusion=inclusion)


def cross_fit(data: Data, fold_of_row: Ints, form: VarianceForm = "textbook") -> Region:
    v, for_x = _held_out_residual(data.z, data.x[:, 0], fold_of_row)
    w, for_y = _held_out_residual(data.z, data.y, fold_of_row)
    require_identified(v[:, None], data.x)
    estimate = v @ w / (v @ v)
    if form == "textbook":
        variance = np.sum((v * (w - estimate * v)) ** 2) / (v @ v) ** 2
    else:
        variance = np.mean((w + estimate * data.x[:, 0]) ** 2) / (v @ v)
    inclusion = np.mean((for_x != 0) | (for_y != 0), axis=0)
    return Region.wald(estimate, variance, data.level, label="DML", inclusion=inclusion)


def _held_out_residual(z: Floats, response: Floats, fold_of_row: Ints) -> tuple[Floats, Floats]:
    """Return the residual, and the coefficients that were fitted for each fold."""
    residual, coefs = response.copy(), []
    for fold in np.unique(fold_of_row):
        train = fold_of_row != fold
        coefs.append(scaled_lasso(z[train], response[train]).coef)
        residual[~train] -= z[~train] @ coefs[-1]
    return residual, np.array(coefs)

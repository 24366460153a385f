"""Zhang & Cheng's (2017) multiplier bootstrap, as `Sim.CI` in the R package SILM."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data
from ewsim.errors import require
from ewsim.methods.shared import linear
from ewsim.methods.shared.memo import draw_seed, remember_last
from ewsim.methods.shared.nodewise import NodewiseSettings
from ewsim.methods.shared.scaled_lasso import scaled_lasso
from ewsim.region import Region


@dataclass(frozen=True)
class Silm(NodewiseSettings):
    """A de-biased scaled lasso on the raw data, with a simultaneous band from the bootstrap."""

    band: Literal["plain", "studentised"] = "plain"
    draws: int = 500
    variance_inflation: float = 1.25  # that lowering the nodewise penalty may cost
    largest_share: float = 1.0  # of n: the columns that lowering it may bring into the fits

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.draws >= 2, f"draws must be at least 2, not {self.draws}")
        require(self.variance_inflation > 1, "variance_inflation must be above 1")
        require(self.largest_share > 0, "largest_share must be positive")

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        self.check(data)
        residuals, penalty = _nodewise_residuals(data.design, data.q, self, draw_seed(rng))
        return self.band_from(data, residuals, rng, tuning={"nodewise_lambda": penalty})

    def for_columns(self, table: Data, rng: np.random.Generator) -> Callable[[int], Region]:
        """Share one nodewise penalty and one set of bootstrap draws between all columns."""
        self.check(table)
        (residual_of, _), seed = _nodewise(table.z, self, rng), draw_seed(rng)
        return lambda j: self.band_from(
            table.about(j), residual_of(j)[:, None], np.random.default_rng(seed), {}
        )

    def band_from(
        self, data: Data, residuals: Floats, rng: np.random.Generator, tuning: dict[str, float]
    ) -> Region:
        """The band, given the nodewise residual of each column of interest."""
        linear.require_identified(np.linalg.norm(residuals, axis=0) * np.eye(data.q), data.x)
        design = data.design
        weights = residuals / np.sum(residuals * data.x, axis=0)  # X Theta' / n
        coef = scaled_lasso(design, data.y).coef
        residual = data.y - design @ coef
        sigma = np.sqrt(linear.residual_variance(residual, data.dof - int(np.count_nonzero(coef))))
        estimate = coef[: data.q] + residual @ weights
        unit_se = np.linalg.norm(weights, axis=0)
        scale = unit_se if self.band == "studentised" else np.ones(data.q)
        maxima = np.abs(rng.standard_normal((self.draws, data.n)) @ (weights / scale)).max(axis=1)
        reach = sigma * np.quantile(maxima, data.level) * scale
        lower, upper = estimate - reach, estimate + reach
        return Region(estimate, lower, upper, sigma * unit_se, label="SILM", tuning=tuning)


@remember_last
def _nodewise_residuals(design: Floats, q: int, settings: Silm, seed: int) -> tuple[Floats, float]:
    residual_of, penalty = _nodewise(design, settings, np.random.default_rng(seed))
    return np.column_stack([residual_of(j) for j in range(q)]), penalty


def _nodewise(
    design: Floats, settings: Silm, rng: np.random.Generator
) -> tuple[Callable[[int], Floats], float]:
    """Return a function that gives any column's residual on the others, and the penalty."""
    n, p = design.shape
    if p <= n // 2:  # few enough columns to invert X'X
        return lambda j: linear.least_squares_residual(
            np.delete(design, j, axis=1), design[:, j]
        ), 0.0
    nodewise, penalty = settings.cross_validate(design, rng)
    penalty = nodewise.lowered_penalty(penalty, settings.variance_inflation, settings.largest_share)
    return partial(nodewise.residual, penalty=penalty, intercept=False), penalty

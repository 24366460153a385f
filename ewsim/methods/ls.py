"""Oracle least squares, which is told the columns of Z that matter most."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ewsim.data import PAPER_TARGETS, Data, Truth
from ewsim.errors import DegenerateFitError
from ewsim.methods.shared import linear
from ewsim.methods.shared.variances import VarianceSwitches
from ewsim.region import Region


@dataclass(frozen=True)
class OracleLeastSquares(VarianceSwitches):
    """Regress Y on X and the true support. For q > 1 the region is the chi-squared ellipsoid."""

    quantile: Literal["normal", "t"] = "normal"

    targets: ClassVar = PAPER_TARGETS
    oracle: ClassVar = True

    def __call__(self, data: Data, rng: np.random.Generator, truth: Truth) -> list[Region]:
        if truth.support is None:
            raise DegenerateFitError(
                "the oracle needs Truth.support, which this process leaves out"
            )
        known, size = data.z[:, truth.support], len(truth.support)
        residual = linear.least_squares_residual(np.hstack([data.x, known]), data.y)
        dof = data.dof - size - data.q
        noise = linear.residual_variance(residual, dof)
        if data.q == 0:
            return self.variance_regions(data, data.y - residual, noise * dof, size, 0, label="LS")
        v = linear.least_squares_residual(known, data.x)
        linear.require_identified(v, data.x)
        inverse = np.linalg.inv(v.T @ v)
        t_dof = dof if self.quantile == "t" and data.q == 1 else np.inf
        return [Region.wald(inverse @ v.T @ data.y, noise * inverse, data.level, t_dof, label="LS")]

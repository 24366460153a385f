"""Refitted cross-validation (Fan, Guo & Hao, 2012), with iterated SIS as its first stage."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ewsim.arrays import Ints
from ewsim.data import NOISE_VARIANCE, Data
from ewsim.errors import require
from ewsim.methods.shared.linear import least_squares_residual, residual_variance
from ewsim.methods.shared.sis import screen
from ewsim.methods.shared.variances import noise_region
from ewsim.region import Region


@dataclass(frozen=True)
class RefittedCrossValidation:
    """Screen on one half of the rows, measure the noise on the other, swap, and average."""

    targets: ClassVar = (NOISE_VARIANCE,)

    def check(self, data: Data) -> None:
        require(data.n >= 8, f"refitted cross-validation needs at least 8 rows, not {data.n}")

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        self.check(data)
        return refit_halves(data, *np.array_split(rng.permutation(data.n), 2))


def refit_halves(data: Data, first: Ints, second: Ints) -> Region:
    residuals, variances = [], []
    for screening, refitting in ((first, second), (second, first)):
        columns = screen(data.z[screening], data.y[screening]).last_candidates
        design = data.z[np.ix_(refitting, columns)]
        if data.centred:
            design = np.column_stack([design, np.ones(len(design))])
        residuals.append(least_squares_residual(design, data.y[refitting]))
        dof = len(design) - int(np.linalg.matrix_rank(design))
        variances.append(residual_variance(residuals[-1], dof))
    estimate = float(np.mean(variances))
    return noise_region(estimate, np.concatenate(residuals), data.level, label="RCV-SIS")

"""The scaled lasso's interval for the noise variance (Sun & Zhang, 2012, Theorem 2)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from ewsim.data import NOISE_VARIANCE, Data
from ewsim.errors import DegenerateFitError
from ewsim.methods.shared.scaled_lasso import NoiseScale, scaled_lasso
from ewsim.region import Region


@dataclass(frozen=True)
class ScaledLasso:
    """sigma^2 / (1 +- z / sqrt(2n))^2, from sqrt(n) (sigma_hat / sigma - 1) -> N(0, 1/2)."""

    noise_scale: NoiseScale = "variance"

    targets: ClassVar = (NOISE_VARIANCE,)

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        margin = ndtri((1 + data.level) / 2) / np.sqrt(2 * data.n)
        if margin >= 1:
            raise DegenerateFitError(f"{data.n} rows leave the interval unbounded at this level")
        fit = scaled_lasso(data.z, data.y)
        noise = np.array([fit.noise(self.noise_scale, data.dof)])
        lower, upper = noise / (1 + margin) ** 2, noise / (1 - margin) ** 2
        return Region(noise, lower, upper, label="SL", tuning=fit.tuning)

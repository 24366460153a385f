"""CHIVE: calibrated inference for the explained variance (Cai & Guo, 2020)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ewsim.data import SIGNAL_VARIANCE, Data
from ewsim.errors import require
from ewsim.methods.shared.scaled_lasso import NoiseScale, scaled_lasso
from ewsim.region import Region


@dataclass(frozen=True)
class Chive:
    """One interval for each variance tau^2 of the calibration noise u.

    With m and r the scaled lasso's fit and residual and Q = mean(m^2), the estimate is
    Q + 2 mean((m + u) r), and n times its variance is 4 sigma^2 (Q + tau^2) + mean((m^2 - Q)^2).
    """

    tau_squared: tuple[float, ...] = (0.0, 2.0, 4.0, 6.0)
    noise_scale: NoiseScale = "variance"

    targets: ClassVar = (SIGNAL_VARIANCE,)

    def __post_init__(self) -> None:
        values = self.tau_squared
        require(values and min(values) >= 0, "tau_squared must hold variances of 0 or more")
        require(len(set(values)) == len(values), "tau_squared holds a value twice")

    def __call__(self, data: Data, rng: np.random.Generator) -> list[Region]:
        fit = scaled_lasso(data.z, data.y)
        noise = fit.noise(self.noise_scale, data.dof)
        fitted = data.z @ fit.coef
        residual, plug_in = data.y - fitted, np.mean(fitted**2)
        regions = []
        for tau_squared in self.tau_squared:
            calibration = rng.normal(scale=np.sqrt(tau_squared), size=data.n)
            estimate = plug_in + 2 * np.mean((fitted + calibration) * residual)
            variance = 4 * noise * (plug_in + tau_squared) + np.var(fitted**2)
            details: dict[str, Any] = {"label": f"CHIVE_{tau_squared:g}", "tuning": fit.tuning}
            regions.append(Region.wald(estimate, variance / data.n, data.level, **details))
        return regions

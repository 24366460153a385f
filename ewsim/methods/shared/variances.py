"""The paper's three estimators of each variance, and their intervals (section 3)."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import EXPLAINED_SHARE, NOISE_VARIANCE, SIGNAL_VARIANCE, Data
from ewsim.region import Region

FORMS = ("I", "II", "III")
Divisor = Literal["n", "n-u"]


def noise_sums(y: Floats, fitted: Floats, mean_rss: float) -> Floats:
    """The sums of squares behind forms I, II and III of the noise variance; they ascend."""
    residual = y - fitted
    return np.array([residual @ residual, mean_rss, y @ y - fitted @ fitted]).clip(min=0.0)


def divisor_for(rule: Divisor, data: Data, size: int) -> int:
    return data.dof - size if rule == "n-u" else data.dof


def noise_region(estimate: float, residual: Floats, level: float, **details: Any) -> Region:
    """estimate +- z sqrt(kappa / n), where kappa is the mean of (residual^2 - estimate)^2."""
    kappa = np.mean((residual**2 - estimate) ** 2)
    return Region.wald(estimate, kappa / len(residual), level, target=NOISE_VARIANCE, **details)


def signal_region(
    estimate: float, noise: float, fitted: Floats, level: float, **details: Any
) -> Region:
    """estimate +- z sqrt((kappa + 4 noise estimate) / n), with kappa from the squared fit."""
    variance = max(np.mean((fitted**2 - estimate) ** 2) + 4 * noise * estimate, 0.0)
    return Region.wald(estimate, variance / len(fitted), level, target=SIGNAL_VARIANCE, **details)


@dataclass(frozen=True)
class VarianceSwitches:
    """The switches for where the paper's text and its tables differ on the variances."""

    noise_divisor: Divisor = "n"
    signal_divisor: Divisor = "n"
    noise_in_signal: Literal["same_form", "complement"] = "same_form"

    def variance_regions(
        self, data: Data, fitted: Floats, mean_rss: float, size: int, form: int, **details: Any
    ) -> list[Region]:
        """Both intervals in form I (0), II (1) or III (2), from a fit of `size` columns."""
        total, sums = data.y @ data.y, noise_sums(data.y, fitted, mean_rss)
        noise = sums[form] / divisor_for(self.noise_divisor, data, size)
        signal = (total - sums[2 - form]) / divisor_for(self.signal_divisor, data, size)
        inner_noise = noise if self.noise_in_signal == "same_form" else total / data.dof - signal
        return [
            signal_region(signal, inner_noise, fitted, data.level, **details),
            noise_region(noise, data.y - fitted, data.level, **details),
        ]


def within_range(region: Region) -> Region:
    """Cut an interval to the values that its variance or share can take. The estimate stays."""
    most = 1.0 if region.target == EXPLAINED_SHARE else np.inf
    return replace(region, lower=region.lower.clip(0, most), upper=region.upper.clip(0, most))

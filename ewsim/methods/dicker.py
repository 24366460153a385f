"""Dicker's (2014) method of moments, which needs no sparsity but uncorrelated columns."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ewsim.data import NOISE_VARIANCE, SIGNAL_VARIANCE, Data
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.variances import within_range
from ewsim.region import UNCORRELATED_COLUMNS, Region


@dataclass(frozen=True)
class Dicker:
    """The signal S = (|Z'Y|^2 - p |Y|^2) / (n (n - 1)), and the noise N = |Y|^2 / n - S.

    With T = S + N, n times their variances are 2 ((1 + p / n) T^2 - N^2 + 3 S^2) and
    2 (p / n T^2 + N^2 + S^2). The data are centred, the columns standardised, and n is rows less 1.
    Dicker divides by n (n + 1), which suits columns whose variance is known and not estimated.
    """

    targets: ClassVar = (SIGNAL_VARIANCE, NOISE_VARIANCE)

    def __call__(self, data: Data, rng: np.random.Generator) -> list[Region]:
        z, y = standardise(data.z, ddof=1)[0], data.y - data.y.mean()
        n, p = data.n - 1, int(z.any(axis=0).sum())
        total = y @ y / n
        signal = (np.sum((y @ z) ** 2) - p * n * total) / (n * (n - 1))
        noise = total - signal
        # An estimate outside its range could make a variance negative.
        s = np.clip(signal, 0, total)
        of_noise = 2 * (p / n * total**2 + (total - s) ** 2 + s**2) / n
        of_signal = 2 * ((1 + p / n) * total**2 - (total - s) ** 2 + 3 * s**2) / n
        details: dict[str, Any] = {"label": "Dicker", "tuning": {"rests_on": UNCORRELATED_COLUMNS}}
        parts = zip(self.targets, (signal, noise), (of_signal, of_noise), strict=True)
        return [
            within_range(Region.wald(estimate, variance, data.level, target=target, **details))
            for target, estimate, variance in parts
        ]

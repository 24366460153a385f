"""The scaled lasso of Sun & Zhang (2012), as R's scalreg computes it."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from ewsim.arrays import Floats
from ewsim.errors import DegenerateFitError
from ewsim.kernels.homotopy import new_path
from ewsim.kernels.lasso import fill_scaled_lasso

NoiseScale = Literal["variance", "sd"]  # "sd" puts sigma where a formula has sigma^2


class ScaledLassoFit(NamedTuple):
    coef: Floats
    sigma: float

    @property
    def tuning(self) -> dict[str, int]:
        return {"selected": int(np.count_nonzero(self.coef))}

    def noise(self, scale: NoiseScale, dof: int) -> float:
        """The noise level that goes into an interval."""
        if np.count_nonzero(self.coef) >= dof:
            raise DegenerateFitError("the scaled lasso is saturated: it leaves no noise to measure")
        return self.sigma**2 if scale == "variance" else self.sigma


def scaled_lasso(design: Floats, y: Floats) -> ScaledLassoFit:
    """Fit with no intercept, centring or scaling; sigma is sqrt(RSS / n)."""
    n, p = design.shape
    coef, path = np.zeros(p), new_path(design, complete_gram=False)
    sigma = fill_scaled_lasso(path, design.T @ y / n, y @ y / n, unit_penalty(n, p), coef)
    return ScaledLassoFit(coef, sigma)


def noise_level(design: Floats, y: Floats) -> float:
    """Estimate the noise's standard deviation from standardised columns and a standardised y."""
    return max(scaled_lasso(design, y).sigma, 1e-3)


@lru_cache
def unit_penalty(n: int, p: int) -> float:
    """The penalty at sigma = 1: L sqrt(2 / n), where L = -Phi^-1((L^4 + 2 L^2) / p)."""
    quantile, previous = (0.5, 0.5) if p <= 1 else (0.1, 0.0)
    # Like scalreg, stop at a loose tolerance; the limit ends the cycles that a few small p have.
    for _ in range(1000):
        if abs(quantile - previous) <= 1e-3:
            break
        share = min((quantile**4 + 2 * quantile**2) / p, 0.99)
        quantile, previous = (quantile - float(ndtri(share))) / 2, quantile
    return abs(quantile) * float(np.sqrt(2 / n))

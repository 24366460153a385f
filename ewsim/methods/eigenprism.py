"""EigenPrism (Janson, Barber & Candès, 2017), which needs no sparsity but uncorrelated columns."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import optimize

from ewsim.arrays import Floats
from ewsim.data import EXPLAINED_SHARE, NOISE_VARIANCE, SIGNAL_VARIANCE, Data
from ewsim.errors import DegenerateFitError
from ewsim.methods.shared.spectrum import Spectrum
from ewsim.methods.shared.variances import within_range
from ewsim.region import UNCORRELATED_COLUMNS, Region


@dataclass(frozen=True)
class EigenPrism:
    """sum(w z^2), where z is Y along the eigenvectors of ZZ' / p, whose eigenvalues are d.

    The weights make it unbiased, and minimise v = max(sum(w^2), sum(w^2 d^2)). Its standard error
    is at most sqrt(2 v) times the variance of Y. The share is the signal over that variance.
    """

    targets: ClassVar = (SIGNAL_VARIANCE, NOISE_VARIANCE, EXPLAINED_SHARE)

    def __call__(self, data: Data, rng: np.random.Generator) -> list[Region]:
        spectrum = Spectrum(replace(data, kept=()))
        zeros = spectrum.dof - len(spectrum.y)
        # The eigenvalues that are 0 all get one weight, so they may share the rest equally.
        d = np.append(spectrum.eigenvalues, np.zeros(zeros))
        squares = np.append(spectrum.y**2, np.full(zeros, spectrum.rest / max(zeros, 1)))
        if np.ptp(d) < 1e-8:
            raise DegenerateFitError("the variances are not identified: all eigenvalues are equal")
        of_signal, of_noise = weights(d, 0, 1), weights(d, 1, 0)
        details: dict[str, Any] = {
            "label": "EigenPrism",
            "tuning": {"rests_on": UNCORRELATED_COLUMNS, **spectrum.notes},
        }

        def region(target: str, w: Floats, unit: float) -> Region:
            estimate, variance = unit * w @ squares, 2 * bound(w, d) * unit**2
            return within_range(
                Region.wald(estimate, variance, data.level, target=target, **details)
            )

        return [
            region(SIGNAL_VARIANCE, of_signal, spectrum.unit),
            region(NOISE_VARIANCE, of_noise, spectrum.unit),
            region(EXPLAINED_SHARE, of_signal, 1.0),
        ]


def bound(w: Floats, d: Floats) -> float:
    """Return v."""
    return float(max(w @ w, (w * d) @ (w * d)))


def weights(d: Floats, total: float, total_with_d: float) -> Floats:
    """Minimise v subject to sum(w) = `total` and sum(w d) = `total_with_d`.

    For any t, the least sum(w^2 (t + (1 - t) d^2)) has a closed form. v is its maximum over t.
    """
    constraints = np.array([np.ones_like(d), d])

    def best_at(t: float) -> Floats:
        scaled = constraints / (t + (1 - t) * d**2)
        return np.linalg.solve(scaled @ constraints.T, [total, total_with_d]) @ scaled

    def slope(t: float) -> float:
        return float(best_at(t) ** 2 @ (1 - d**2))

    low, high = 1e-9, 1.0  # at t = 0 an eigenvalue of 0 would divide by 0
    if slope(low) <= 0 or slope(high) >= 0:
        return min(best_at(low), best_at(high), key=lambda w: bound(w, d))
    return best_at(optimize.brentq(slope, low, high))

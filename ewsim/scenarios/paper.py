"""The paper's processes, for beta (Law & Ritov, section 5.1) and for the variances (5.2)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from scipy.optimize import brentq

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.errors import require
from ewsim.scenarios.designs import Construction, Distribution, draw, draw_equicorrelated

SIGNAL_VARIANCE = 2.0  # Var(Z gamma); the noise has variance 1
H_CORRELATION = 0.5
DecayRule = Literal["tail", "difference"]


@dataclass(frozen=True)
class Equicorrelated:
    """A design with n rows of p equally correlated columns, s of which matter."""

    n: int = 100
    p: int = 500
    dist: Distribution = "z"
    rho: float = 0.0
    s: int = 3
    noise_law: Literal["design", "gaussian"] = "design"
    construction: Construction = "factor"

    def __post_init__(self) -> None:
        require(self.n >= 2, f"n must be at least 2, not {self.n}")
        require(self.p >= 1, f"p must be at least 1, not {self.p}")
        require(0 <= self.rho < 1, f"rho must be at least 0 and below 1, not {self.rho:g}")
        require(self.s >= 1, f"s must be at least 1, not {self.s}")
        require(self.s <= self.p, f"s = {self.s} exceeds the number of columns, p = {self.p}")

    def draw_design(self, rng: np.random.Generator) -> Floats:
        return draw_equicorrelated(self.dist, self.construction, (self.n, self.p), self.rho, 1, rng)

    def draw_noise(self, rng: np.random.Generator) -> Floats:
        return draw(self.dist if self.noise_law == "design" else "z", (self.n,), rng)


def variance_of(coef: Floats, rho: float) -> float:
    """Var(z @ coef) for a row z of the design."""
    return float((1 - rho) * coef @ coef + rho * coef.sum() ** 2)


@dataclass(frozen=True)
class Coefficient(Equicorrelated):
    """Y = X beta + Z gamma + noise and X_j = Z delta_j + H_j, for weakly sparse gamma, delta."""

    q: int = 1
    beta: float = 0.0
    snr_x: float = 2.0
    decay_rule: DecayRule = "tail"
    extra_x_variance: float = 0.0  # of Gaussian noise in X, beyond H

    # Scenarios that differ only in these factors draw the same random numbers.
    paired: ClassVar[tuple[str, ...]] = ("beta",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.q >= 1, f"q must be at least 1, not {self.q}")
        require(self.snr_x > 0, f"snr_x must be positive, not {self.snr_x:g}")
        require(self.extra_x_variance >= 0, "extra_x_variance must not be negative")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z = self.draw_design(rng)
        gamma = self.arrange(self._decaying(SIGNAL_VARIANCE), rng)
        ordered = self._decaying(self.snr_x / (1 + self.snr_x))
        delta = np.column_stack([self.arrange(ordered, rng) for _ in range(self.q)])
        shape, variance = (self.n, self.q), 1 / (1 + self.snr_x)
        h = draw_equicorrelated(self.dist, self.construction, shape, H_CORRELATION, variance, rng)
        noise = self.draw_noise(rng)
        x = z @ delta + h + np.sqrt(self.extra_x_variance) * rng.standard_normal(shape)
        y = self.beta * x.sum(axis=1) + z @ gamma + noise
        return Data(y, z, x), Truth(beta=self.beta, support=np.argsort(-gamma)[: self.s])

    def arrange(self, decaying: Floats, rng: np.random.Generator) -> Floats:
        """Spread a vector's entries over the columns."""
        return rng.permutation(decaying)

    def _decaying(self, variance: float) -> Floats:
        kappa = decay_exponent(self.n, self.p, self.s, self.rho, variance, self.decay_rule)
        return _power_law(self.p, kappa, self.rho, variance)


@lru_cache
def decay_exponent(n: int, p: int, s: int, rho: float, variance: float, rule: DecayRule) -> float:
    """The least kappa >= 0 at which the top s of rank^-kappa miss a variance of n^-1/2."""

    def excess(kappa: float) -> float:
        coef = _power_law(p, kappa, rho, variance)
        if rule == "tail":
            return float(variance_of(coef[s:], rho) - n**-0.5)
        return float(variance - variance_of(coef[:s], rho) - n**-0.5)

    return 0.0 if excess(0.0) <= 0 else float(brentq(excess, 0.0, 60.0, xtol=1e-14))


def _power_law(p: int, kappa: float, rho: float, variance: float) -> Floats:
    coef = np.arange(1.0, p + 1) ** -kappa
    return coef * np.sqrt(variance / variance_of(coef, rho))


@dataclass(frozen=True)
class Variance(Equicorrelated):
    """Y = Z gamma + noise, where gamma has s uniform entries, scaled to Var(Z gamma) = 2."""

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z = self.draw_design(rng)
        support = rng.choice(self.p, self.s, replace=False)
        gamma = rng.uniform(-1, 1, self.s)
        gamma *= np.sqrt(SIGNAL_VARIANCE / variance_of(gamma, self.rho))
        y = z[:, support] @ gamma + self.draw_noise(rng)
        return Data(y, z), Truth(
            signal_variance=SIGNAL_VARIANCE, noise_variance=1.0, support=support
        )

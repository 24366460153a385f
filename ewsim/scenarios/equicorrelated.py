"""The design and the noise that both of the paper's processes share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.errors import require
from ewsim.scenarios.distributions import Construction, Distribution, draw, draw_equicorrelated

SIGNAL_VARIANCE = 2.0  # Var(Z gamma); the noise has variance 1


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

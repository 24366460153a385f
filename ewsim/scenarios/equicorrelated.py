"""The design and the noise that both of the paper's processes share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.errors import require

SIGNAL_VARIANCE = 2.0  # Var(Z gamma); the noise has variance 1
Distribution = Literal["z", "e", "t"]


def draw(dist: Distribution, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Independent Gaussian (z), Laplace (e) or t with 3 degrees of freedom (t), at variance 1."""
    if dist == "e":
        return rng.laplace(scale=np.sqrt(0.5), size=shape)
    if dist == "t":
        return rng.standard_t(3, shape) / np.sqrt(3)
    return rng.standard_normal(shape)


def draw_equicorrelated(
    dist: Distribution, n: int, p: int, rho: float, rng: np.random.Generator
) -> Floats:
    """Rows of unit variance and correlation rho: a common factor plus independent entries."""
    return np.sqrt(rho) * draw(dist, (n, 1), rng) + np.sqrt(1 - rho) * draw(dist, (n, p), rng)


@dataclass(frozen=True)
class Equicorrelated:
    """A design with n rows of p equally correlated columns, s of which matter."""

    n: int = 100
    p: int = 500
    dist: Distribution = "z"
    rho: float = 0.0
    s: int = 3
    noise: Literal["design", "gaussian"] = "design"
    correlated_rows: Literal["factor", "elliptical"] = "factor"

    def __post_init__(self) -> None:
        require(self.n >= 2, f"n must be at least 2, not {self.n}")
        require(self.p >= 1, f"p must be at least 1, not {self.p}")
        require(0 <= self.rho < 1, f"rho must be at least 0 and below 1, not {self.rho:g}")
        require(self.s >= 1, f"s must be at least 1, not {self.s}")
        require(self.s <= self.p, f"s = {self.s} exceeds the number of columns, p = {self.p}")

    @property
    def noise_dist(self) -> Distribution:
        return self.dist if self.noise == "design" else "z"

    def draw_noise(self, rng: np.random.Generator) -> Floats:
        return draw(self.noise_dist, (self.n,), rng)

    def draw_design(self, rng: np.random.Generator) -> Floats:
        if self.correlated_rows == "factor" or self.rho == 0 or self.dist == "z":
            return draw_equicorrelated(self.dist, self.n, self.p, self.rho, rng)
        # A Gaussian row times one random scale is multivariate Laplace or t, at variance 1.
        shape = (self.n, 1)
        variances = rng.exponential(size=shape) if self.dist == "e" else 1 / rng.chisquare(3, shape)
        return np.sqrt(variances) * draw_equicorrelated("z", self.n, self.p, self.rho, rng)


def variance_of(coef: Floats, rho: float) -> float:
    """Var(z @ coef) for a row z of the design."""
    return float((1 - rho) * coef @ coef + rho * coef.sum() ** 2)

"""The paper's processes, for beta (Law & Ritov, section 5.1) and for the variances (5.2)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from scipy.optimize import brentq

from ewsim.arrays import Floats, Ints
from ewsim.data import Data, Truth
from ewsim.errors import require
from ewsim.scenarios import SIGNAL_VARIANCE, designs
from ewsim.scenarios.designs import Construction, Distribution

H_CORRELATION = 0.5
DecayRule = Literal["tail", "difference"]


@dataclass(frozen=True)
class PaperProcess:
    """What both share: n rows of p correlated columns, s of which matter, and the noise."""

    n: int = 100
    p: int = 500
    dist: Distribution = "z"
    rho: float = 0.0
    s: int = 3
    noise_law: Literal["design", "gaussian"] = "design"
    construction: Construction = "factor"
    snr_y: float = SIGNAL_VARIANCE
    correlation: Literal["equicorrelated", "toeplitz"] = "equicorrelated"
    noise_dist: Distribution | None = None  # in place of what `noise_law` gives
    noise_rho: float = 0.0

    def __post_init__(self) -> None:
        require(self.n >= 2, f"n must be at least 2, not {self.n}")
        require(self.p >= 1, f"p must be at least 1, not {self.p}")
        require(0 <= self.rho < 1, f"rho must be at least 0 and below 1, not {self.rho:g}")
        require(self.s >= 1, f"s must be at least 1, not {self.s}")
        require(self.s <= self.p, f"s = {self.s} exceeds the number of columns, p = {self.p}")
        require(self.snr_y >= 0, f"snr_y must not be negative, not {self.snr_y:g}")
        require(abs(self.noise_rho) < 1, f"noise_rho must be between -1 and 1: {self.noise_rho:g}")

    def draw_design(self, rng: np.random.Generator) -> Floats:
        shape = self.n, self.p
        if self.correlation == "equicorrelated":
            return designs.draw_equicorrelated(
                self.dist, self.construction, shape, self.rho, 1, rng
            )
        source = self.dist if self.construction == "factor" else "z"
        z = designs.chained(designs.draw(source, shape, rng), self.rho)
        return z if source == self.dist else designs.from_gaussian(self.dist, z)

    def draw_noise(self, rng: np.random.Generator) -> Floats:
        law = self.noise_dist or (self.dist if self.noise_law == "design" else "z")
        noise = designs.draw(law, (1, self.n), rng)
        return (designs.chained(noise, self.noise_rho) if self.noise_rho else noise)[0]

    def _rescaled(self, coef: Floats, variance: float) -> Floats:
        """Restore Var(z @ coef), which for Toeplitz columns depends on the entries' places."""
        if self.correlation == "equicorrelated" or not variance:
            return coef
        return coef * np.sqrt(variance / designs.chain_variance(coef, self.rho))


def variance_of(coef: Floats, rho: float) -> float:
    """Var(z @ coef) for a row z of the design."""
    return float((1 - rho) * coef @ coef + rho * coef.sum() ** 2)


@dataclass(frozen=True)
class Coefficient(PaperProcess):
    """Y = X beta + Z gamma + noise and X_j = Z delta_j + H_j, for weakly sparse gamma, delta."""

    q: int = 1
    beta: float = 0.0
    snr_x: float = 2.0
    decay_rule: DecayRule = "tail"
    extra_x_variance: float = 0.0  # of Gaussian noise in X, beyond H
    hetero: float = 0.0
    s_delta: int | None = None  # in place of s
    overlap: float | Literal["independent"] = "independent"

    # Scenarios that differ only in these factors draw the same random numbers.
    paired: ClassVar[tuple[str, ...]] = ("beta",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.q >= 1, f"q must be at least 1, not {self.q}")
        require(self.snr_x > 0, f"snr_x must be positive, not {self.snr_x:g}")
        require(self.extra_x_variance >= 0, "extra_x_variance must not be negative")
        require(0 <= self.hetero <= 1, f"hetero must be from 0 to 1, not {self.hetero:g}")
        s, size = self.s, self.s if self.s_delta is None else self.s_delta
        require(1 <= size <= self.p, f"s_delta must be from 1 to p = {self.p}, not {size}")
        least, most = max(size + s - self.p, 0) / size, min(s / size, 1)
        require(
            self.overlap == "independent" or least <= self.overlap <= most,
            f"with s = {s}, s_delta = {size} and p = {self.p}, overlap must be from {least:.3g} "
            f"to {most:.3g}, not {self.overlap}",
        )

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z = self.draw_design(rng)
        gamma, delta, support = self.draw_coefficients(rng)
        shape, variance = (self.n, self.q), 1 / (1 + self.snr_x)
        h = designs.draw_equicorrelated(
            self.dist, self.construction, shape, H_CORRELATION, variance, rng
        )
        noise = self.draw_noise(rng)
        x = z @ delta + h + np.sqrt(self.extra_x_variance) * rng.standard_normal(shape)
        noise *= np.sqrt(1 - self.hetero + self.hetero * x[:, 0] ** 2)
        y = self.beta * x.sum(axis=1) + z @ gamma + noise
        return Data(y, z, x), Truth(beta=self.beta, support=support)

    def draw_coefficients(self, rng: np.random.Generator) -> tuple[Floats, Floats, Ints]:
        """Return gamma, a column of delta for each of X, and the s largest places of gamma."""
        ranks = self.draw_ranks(rng)
        gamma = self._decaying(ranks, self.s, self.snr_y)
        size, signal = self.s_delta or self.s, self.snr_x / (1 + self.snr_x)
        delta = [self._decaying(self._beside(ranks, rng), size, signal) for _ in range(self.q)]
        return gamma, np.column_stack(delta), np.argsort(-gamma)[: self.s]

    def draw_ranks(self, rng: np.random.Generator) -> Ints:
        """Return the rank of a vector's entry in each column, from 0 for the largest."""
        return rng.permutation(self.p)

    def _beside(self, of_gamma: Ints, rng: np.random.Generator) -> Ints:
        """Draw delta's ranks. Some of its largest share their column with gamma's of that rank."""
        if self.overlap == "independent":
            return self.draw_ranks(rng)
        size, columns = self.s_delta or self.s, np.argsort(of_gamma)
        count = int(self.overlap * size + rng.random())  # rounded at random, to be right on average
        places = rng.choice(columns[self.s :], size - count, replace=False)
        shared = rng.choice(min(self.s, size), count, replace=False)
        ranks = np.full(self.p, -1)
        ranks[columns[shared]], ranks[places] = shared, np.setdiff1d(np.arange(size), shared)
        ranks[ranks < 0] = size + rng.permutation(self.p - size)
        return ranks

    def _decaying(self, ranks: Ints, s: int, variance: float) -> Floats:
        rho = self.rho
        if self.correlation == "toeplitz":  # that of two columns at random, on average
            rho = (designs.chain_variance(np.ones(self.p), rho) / self.p - 1) / max(self.p - 1, 1)
        kappa = decay_exponent(self.n, self.p, s, rho, variance, self.decay_rule)
        return self._rescaled(_power_law(self.p, kappa, rho, variance)[ranks], variance)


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
class Variance(PaperProcess):
    """Y = Z gamma + noise, where gamma has s uniform entries, scaled to Var(Z gamma) = snr_y."""

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z = self.draw_design(rng)
        support = rng.choice(self.p, self.s, replace=False)
        gamma = rng.uniform(-1, 1, self.s)
        coef = np.zeros(self.p)
        coef[support] = gamma * np.sqrt(self.snr_y / variance_of(gamma, self.rho))
        y = z[:, support] @ self._rescaled(coef, self.snr_y)[support] + self.draw_noise(rng)
        return Data(y, z), Truth(signal_variance=self.snr_y, noise_variance=1.0, support=support)

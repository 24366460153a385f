"""The pieces that the processes are built from.

The laws are Gaussian (z), Laplace (e) and t with 3 degrees of freedom (t), all at variance 1.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ewsim.arrays import Floats, Ints
from ewsim.data import Data, Truth

Distribution = Literal["z", "e", "t"]
Construction = Literal["factor", "copula"]


def draw(dist: Distribution, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Independent entries."""
    if dist == "e":
        return rng.laplace(scale=np.sqrt(0.5), size=shape)
    if dist == "t":
        return rng.standard_t(3, shape) / np.sqrt(3)
    return rng.standard_normal(shape)


def draw_equicorrelated(
    dist: Distribution,
    construction: Construction,
    shape: tuple[int, int],
    rho: float,
    variance: float,
    rng: np.random.Generator,
) -> Floats:
    """Independent rows whose entries have a common correlation.

    `factor` adds a row's common draw to independent ones, and has exactly the given moments.
    `copula` gives those moments to Gaussian rows, and then maps each entry through F^-1(Phi(.)).
    That lowers the correlation a little, and it lowers a variance below 1 a lot.
    """
    source = dist if construction == "factor" else "z"
    rows = np.sqrt(variance * rho) * draw(source, (shape[0], 1), rng)
    rows = rows + np.sqrt(variance * (1 - rho)) * draw(source, shape, rng)
    return rows if source == dist else from_gaussian(dist, rows)


@lru_cache
def drawn_covariance(
    dist: Distribution, construction: Construction, rho: float, variance: float
) -> float:
    """The true covariance of two entries of `draw_equicorrelated`, or at rho = 1 the variance."""
    if construction == "factor" or dist == "z":
        return rho * variance
    nodes, weights = special.roots_hermitenorm(80)
    weights = weights / weights.sum()
    entries = np.sqrt(variance) * (np.sqrt(rho) * nodes[:, None] + np.sqrt(1 - rho) * nodes)
    given_the_common_draw = from_gaussian(dist, entries) @ weights
    return float(weights @ given_the_common_draw**2)


def from_gaussian(dist: Distribution, values: Floats) -> Floats:
    """F^-1(Phi(values)) for e or t, to six digits, and far faster than the quantile function."""
    per_unit, table = _quantile_table(dist)
    position = np.minimum(np.abs(values) * per_unit, len(table) - 2)
    below = position.astype(np.int64)
    size = table[below] + (position - below) * (table[below + 1] - table[below])
    return np.copysign(size, values)


@lru_cache
def _quantile_table(dist: Distribution) -> tuple[int, Floats]:
    per_unit = 2048
    tail = special.ndtr(-np.arange(9 * per_unit) / per_unit)
    if dist == "e":
        return per_unit, -np.log(2 * tail) / np.sqrt(2)
    return per_unit, np.abs(special.stdtrit(3, tail)) / np.sqrt(3)


class Parts(NamedTuple):
    """A data set before its effect: y = beta x + rest."""

    z: Floats
    x: Floats
    rest: Floats
    support: Ints  # the columns that matter most to y
    clusters: Ints | None = None

    def with_effect(self, beta: float) -> tuple[Data, Truth]:
        data = Data(beta * self.x + self.rest, self.z, self.x, clusters=self.clusters)
        return data.centre(), Truth(beta=beta, support=self.support)


def toeplitz(n: int, p: int, correlation: float, rng: np.random.Generator) -> Floats:
    """Gaussian columns of variance 1, with the correlation ** |j - k| between j and k."""
    return chained(rng.standard_normal((n, p)), correlation)


def chained(z: Floats, correlation: float) -> Floats:
    """Turn the independent entries of each row into a stationary AR(1) series, in place."""
    for j in range(1, z.shape[1]):
        z[:, j] = correlation * z[:, j - 1] + np.sqrt(1 - correlation**2) * z[:, j]
    return z


def chain_variance(coef: Floats, rho: float) -> float:
    """Var(z @ coef) for such a row z."""
    from_the_left = np.convolve(coef, rho ** np.arange(len(coef)))[: len(coef)]
    return float(coef @ (2 * from_the_left - coef))


def decaying_index(z: Floats, correlation: float) -> Floats:
    """Z times coefficients 1 / j^2, scaled to variance 1 for columns from `toeplitz`."""
    j = np.arange(1.0, z.shape[1] + 1)
    coef = j**-2
    return z @ coef / np.sqrt(coef @ correlation ** np.abs(j[:, None] - j) @ coef)

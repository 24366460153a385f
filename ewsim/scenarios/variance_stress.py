"""The stress designs for the two variances, in two sets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.errors import unknown
from ewsim.scenarios.designs import chain_variance, draw_equicorrelated, toeplitz
from ewsim.scenarios.paper import variance_of


class DrawnColumns(NamedTuple):
    """Columns of variance 1, and the population variance of any combination of them."""

    z: Floats
    variance_of: Callable[[Floats], Any]


def equicorrelated(n: int, p: int, rng: Generator, rho: float = 0.0) -> DrawnColumns:
    z = draw_equicorrelated("z", "factor", (n, p), rho, 1, rng)
    return DrawnColumns(z, partial(variance_of, rho=rho))


def chained(n: int, p: int, rng: Generator, rho: float = 0.9) -> DrawnColumns:
    """Draw Gaussian columns with the correlation rho ** |j - k|."""
    return DrawnColumns(toeplitz(n, p, rho, rng), partial(chain_variance, rho=rho))


def genotypes(
    n: int, p: int, rng: Generator, frequency: float = 0.2, linkage: float = 0.7
) -> DrawnColumns:
    """Draw counts of an allele, which each chromosome copies from its neighbour with `linkage`."""
    alleles, is_new = rng.random((2, n, p)) < frequency, rng.random((2, n, p)) >= linkage
    source = np.maximum.accumulate(np.where(is_new, np.arange(p), 0), axis=2)
    counts = np.take_along_axis(alleles, source, axis=2).sum(axis=0)
    z = (counts - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    return DrawnColumns(z, partial(chain_variance, rho=linkage))


def _factors(n: int, p: int, rng: Generator) -> DrawnColumns:
    """Draw columns of which five hidden factors explain about half."""
    loadings = _loadings(p)
    spreads = np.sqrt(1 + np.sum(loadings**2, axis=0))
    z = (rng.standard_normal((n, 5)) @ loadings + rng.standard_normal((n, p))) / spreads
    parts = np.vstack([loadings, np.eye(p)]) / spreads
    return DrawnColumns(z, lambda coef: np.sum((parts @ coef) ** 2))


def _loadings(p: int) -> Floats:
    """Return loadings that are the same in every replication."""
    return np.random.default_rng(0).standard_normal((5, p)) / np.sqrt(5)


def sparse(p: int, rng: Generator, s: int = 3) -> Floats:
    """Draw s effects, uniform on (-1, 1), at random places."""
    coef = np.zeros(p)
    coef[rng.choice(p, s, replace=False)] = rng.uniform(-1, 1, s)
    return coef


def dense(p: int, rng: Generator) -> Floats:
    return rng.standard_normal(p)


def alike(p: int, rng: Generator, s: int) -> Floats:
    """Draw s effects of one size, with random signs and places."""
    return np.sign(sparse(p, rng, s))


def _half_and_half(p: int, rng: Generator) -> Floats:
    parts = sparse(p, rng), dense(p, rng)
    return np.sum([part / np.linalg.norm(part) for part in parts], axis=0)


def _harmonic(p: int, rng: Generator) -> Floats:
    return rng.choice([-1.0, 1.0], p) / (1 + rng.permutation(p))


def _along_factors(p: int, rng: Generator) -> Floats:
    return rng.standard_normal(5) @ _loadings(p)


def _equal(p: int, rng: Generator) -> Floats:
    return np.ones(p)


def gaussian(z: Floats, rng: Generator) -> Floats:
    return rng.standard_normal(len(z))


def _skewed(z: Floats, rng: Generator) -> Floats:
    return rng.standard_exponential(len(z)) - 1


def _heavy(z: Floats, rng: Generator) -> Floats:
    return rng.standard_t(5, len(z)) * np.sqrt(3 / 5)


def _unequal(z: Floats, rng: Generator) -> Floats:
    """Draw errors whose standard deviation is the size of the first column."""
    return np.abs(z[:, 0]) * rng.standard_normal(len(z))


class VarianceDesign(NamedTuple):
    """How to draw a data set. Errors have variance 1, and the effects are scaled to `signal`."""

    n: int
    p: int
    effects: Callable[[int, Generator], Floats]
    signal: float = 2.0
    columns: Callable[[int, int, Generator], DrawnColumns] = equicorrelated
    errors: Callable[[Floats, Generator], Floats] = gaussian


_fifteen, _correlated = partial(sparse, s=15), partial(equicorrelated, rho=0.8)
DESIGNS = {
    "sparse_3": VarianceDesign(100, 500, sparse),
    "sparse_15": VarianceDesign(100, 500, _fifteen),
    "correlated_3": VarianceDesign(100, 500, sparse, columns=_correlated),
    "correlated_15": VarianceDesign(100, 500, _fifteen, columns=_correlated),
    "no_signal": VarianceDesign(100, 500, sparse, signal=0),
    "dense": VarianceDesign(100, 500, dense),
    "dense_300": VarianceDesign(300, 600, dense, signal=1),
    "tall_150": VarianceDesign(150, 100, dense),
    "tall_400": VarianceDesign(400, 100, dense, signal=1),
    "half_and_half": VarianceDesign(200, 500, _half_and_half),
    "harmonic": VarianceDesign(100, 500, _harmonic),
    "strong": VarianceDesign(100, 500, partial(sparse, s=5), signal=20),
    "alike_5": VarianceDesign(100, 500, partial(alike, s=5)),
    "alike_30": VarianceDesign(200, 400, partial(alike, s=30), signal=9),
    "weak": VarianceDesign(100, 500, dense, signal=0.3),
    "weak_tall": VarianceDesign(400, 100, dense, signal=0.08),
    "skewed": VarianceDesign(100, 500, sparse, errors=_skewed),
    "heavy": VarianceDesign(100, 500, sparse, errors=_heavy),
    "unequal": VarianceDesign(100, 500, sparse, errors=_unequal),
    "skewed_tall": VarianceDesign(150, 100, dense, errors=_skewed),
    "heavy_tall": VarianceDesign(400, 100, dense, signal=1, errors=_heavy),
    "unequal_dense": VarianceDesign(200, 500, dense, errors=_unequal),
    "chained": VarianceDesign(100, 500, _fifteen, columns=chained),
    "factors": VarianceDesign(100, 500, dense, columns=_factors),
    "along_factors": VarianceDesign(100, 500, _along_factors, columns=_factors),
    "equal": VarianceDesign(100, 500, _equal, columns=partial(equicorrelated, rho=0.5)),
    "equal_chained": VarianceDesign(150, 300, _equal, columns=chained),
    "genotypes": VarianceDesign(200, 1000, partial(sparse, s=100), signal=1, columns=genotypes),
    "rare": VarianceDesign(
        200, 500, partial(sparse, s=10), columns=partial(genotypes, frequency=0.03, linkage=0)
    ),
}


@dataclass(frozen=True)
class VarianceStress:
    """A sparse or dense design for the variances. `ew_mixed` was tuned on these."""

    design: str = "dense"

    designs: ClassVar = DESIGNS

    def __post_init__(self) -> None:
        if self.design not in self.designs:
            raise unknown("design", self.design, self.designs)

    def __call__(self, rng: Generator) -> tuple[Data, Truth]:
        design = self.designs[self.design]
        z, variance = design.columns(design.n, design.p, rng)
        coef = design.effects(design.p, rng)
        coef *= np.sqrt(design.signal / variance(coef))
        y = z @ coef + design.errors(z, rng)
        return Data(y, z), Truth(signal_variance=design.signal, noise_variance=1.0)


def _two_populations(n: int, p: int, rng: Generator) -> DrawnColumns:
    """Draw genotypes from two populations, whose allele frequencies differ by up to 0.2."""
    shifts = np.linspace(-0.1, 0.1, p)
    counts = rng.binomial(2, 0.3 + rng.choice([-1, 1], (n, 1)) * shifts)
    within, between = 2 * (0.21 - shifts**2), 2 * shifts
    spreads = np.sqrt(within + between**2)
    return DrawnColumns(
        (counts - 0.6) / spreads,
        lambda coef: within @ (coef / spreads) ** 2 + (between @ (coef / spreads)) ** 2,
    )


def _log_normal(n: int, p: int, rng: Generator) -> DrawnColumns:
    variance = 0.5
    z = np.expm1(rng.normal(-variance / 2, np.sqrt(variance), (n, p))) / np.sqrt(np.expm1(variance))
    return DrawnColumns(z, lambda coef: coef @ coef)


def _near_copies(n: int, p: int, rng: Generator) -> DrawnColumns:
    """Draw groups of five columns with the correlation 0.99."""
    z = np.sqrt(0.99) * rng.standard_normal((n, p // 5)).repeat(5, axis=1)
    return DrawnColumns(
        z + 0.1 * rng.standard_normal((n, p)),
        lambda coef: 0.99 * np.sum(coef.reshape(-1, 5).sum(axis=1) ** 2) + 0.01 * coef @ coef,
    )


def _heavy_tailed_effects(p: int, rng: Generator) -> Floats:
    return rng.standard_t(2, p)


def _three_sizes(p: int, rng: Generator) -> Floats:
    return alike(p, rng, 12) * rng.choice([1.0, 2.0, 4.0], p)


def _first_eight(p: int, rng: Generator) -> Floats:
    return (np.arange(p) < 8).astype(float)


def _halving(p: int, rng: Generator) -> Floats:
    return 0.5 ** np.minimum(rng.permutation(p), 50)


def _logistic(z: Floats, rng: Generator) -> Floats:
    return rng.logistic(scale=np.sqrt(3) / np.pi, size=len(z))


def _chi_squared(z: Floats, rng: Generator) -> Floats:
    return (rng.chisquare(4, len(z)) - 4) / np.sqrt(8)


def _laplace(z: Floats, rng: Generator) -> Floats:
    return rng.laplace(scale=np.sqrt(0.5), size=len(z))


def _with_outliers(z: Floats, rng: Generator) -> Floats:
    """Draw Gaussian errors, of which one in twenty is four times as wide."""
    spreads = np.where(rng.random(len(z)) < 0.05, 4.0, 1.0)
    return spreads * rng.standard_normal(len(z)) / np.sqrt(1.75)


HELD_OUT_DESIGNS = {
    "populations": VarianceDesign(250, 800, partial(sparse, s=200), 1, _two_populations),
    "log_normal": VarianceDesign(120, 240, partial(sparse, s=8), 1.5, _log_normal),
    "near_copies": VarianceDesign(80, 400, partial(sparse, s=10), 3, _near_copies),
    "small": VarianceDesign(40, 60, dense, 1, partial(chained, rho=0.5), _laplace),
    "polygenic": VarianceDesign(500, 1500, _heavy_tailed_effects, 0.5, genotypes),
    "outliers": VarianceDesign(300, 30, partial(sparse, s=10), 0.5, errors=_with_outliers),
    "three_sizes": VarianceDesign(180, 700, _three_sizes, 3, partial(chained, rho=0.5)),
    "first_eight": VarianceDesign(120, 300, _first_eight, 4, partial(chained, rho=0.6)),
    "alike_alleles": VarianceDesign(350, 1200, partial(alike, s=15), 1.5, genotypes, _logistic),
    "halving": VarianceDesign(70, 2000, _halving, 5),
    "long": VarianceDesign(1000, 300, partial(sparse, s=60), 0.4, errors=_chi_squared),
    "square": VarianceDesign(150, 150, dense, 6, partial(genotypes, frequency=0.05, linkage=0.3)),
}


@dataclass(frozen=True)
class VarianceHeldOut(VarianceStress):
    """A design for the variances that `ew_mixed` was not tuned on, chosen by name."""

    design: str = "populations"

    designs: ClassVar = HELD_OUT_DESIGNS

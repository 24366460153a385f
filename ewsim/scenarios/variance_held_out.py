"""Designs for the two variances that `ew_mixed` was not tuned on."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ewsim.arrays import Floats
from ewsim.scenarios.variance_stress import (
    DrawnColumns,
    VarianceDesign,
    VarianceStress,
    alike,
    chained,
    dense,
    genotypes,
    sparse,
)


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


DESIGNS = {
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
    """One of the held-out designs for the variances, chosen by name."""

    design: str = "populations"

    designs: ClassVar = DESIGNS

"""Designs with many weak confounders, made once the constants of `ew_mixed` for beta were fixed."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ewsim.scenarios.confounded import indices
from ewsim.scenarios.designs import Parts, toeplitz
from ewsim.scenarios.stress import Stress


def _populations(rng: Generator) -> Parts:
    """Genotypes of two populations, which also differ in X and in Y."""
    second = np.arange(250) < 100
    frequencies = np.clip(rng.uniform(0.1, 0.5, 800) + rng.normal(0, 0.06, (2, 800)), 0.02, 0.98)
    z = rng.binomial(2, frequencies[second.astype(int)]).astype(float)
    in_x, in_y, support = indices(z, 200, 1.5, 0.6, rng)
    of_x, of_y = rng.standard_normal((2, 250))
    return Parts(z, in_x + second + of_x, in_y + second + of_y, support)


def _few_rows(rng: Generator) -> Parts:
    z = toeplitz(40, 120, 0.4, rng)
    in_x, in_y, support = indices(z, 120, 1.5, 0.9, rng)
    of_x, of_y = rng.laplace(scale=np.sqrt(0.5), size=(2, 40))
    return Parts(z, in_x + of_x, in_y + of_y, support)


def _heavy_effects(rng: Generator) -> Parts:
    """Effects from t(2), which X and Y have with opposite signs."""
    z, effects = rng.standard_normal((300, 900)), rng.standard_t(2, 900)
    index, support = z @ effects / np.linalg.norm(effects), np.argsort(-np.abs(effects))[:10]
    of_x, of_y = rng.standard_normal((2, 300))
    return Parts(z, 1.2 * index + of_x, of_y - index, support)


def _counts(rng: Generator) -> Parts:
    """Log-normal columns. X is a count whose mean they all move."""
    z = np.exp(0.6 * toeplitz(160, 240, 0.5, rng))
    in_x, in_y, support = indices(z - np.exp(0.18), 240, 2, 0.8, rng)
    x = rng.poisson(np.maximum(4 + 1.5 * in_x, 0)).astype(float)
    return Parts(z, x, in_y + rng.standard_t(5, 160), support)


def _products(rng: Generator) -> Parts:
    """20 variables and their products. Both the 0/1 treatment and Y's own part are thresholds."""
    base = toeplitz(180, 20, 0.3, rng)
    first, second = np.triu_indices(20, 1)
    z = np.hstack([base, base[:, first] * base[:, second]])
    in_x, in_y, support = indices(z, 210, 1, 0.9, rng)
    of_x, of_y = rng.standard_normal((2, 180))
    return Parts(z, (in_x + of_x > 0.8).astype(float), (in_y + of_y > 0).astype(float), support)


def _lopsided(rng: Generator) -> Parts:
    """X follows four columns closely. Y follows those a little, like all the others."""
    z = toeplitz(120, 600, 0.7, rng)
    support = np.arange(0, 600, 150)
    rest = z @ rng.uniform(0, 0.05, 600) + rng.standard_normal(120)
    return Parts(z, z[:, support].sum(axis=1) + 0.7 * rng.standard_normal(120), rest, support)


@dataclass(frozen=True)
class ConfoundedHeldOut(Stress):
    """One of the held-out designs with many weak confounders, chosen by name."""

    design: str = "few_rows"

    designs: ClassVar = {
        "populations": _populations,
        "few_rows": _few_rows,
        "heavy_effects": _heavy_effects,
        "counts": _counts,
        "products": _products,
        "lopsided": _lopsided,
    }

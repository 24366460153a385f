"""Designs that `ew_joint` was not tuned on."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ewsim.scenarios.designs import Parts, toeplitz
from ewsim.scenarios.stress import Stress


def _small(rng: Generator) -> Parts:
    """40 rows, two strong confounders among 80 columns, and t(4) noise."""
    z = toeplitz(40, 80, 0.3, rng)
    x = z[:, [0, 10]] @ [0.8, -0.6] + rng.standard_normal(40)
    rest = z[:, [0, 10, 20]] @ [1.0, -0.7, 0.5] + rng.standard_t(4, 40) / np.sqrt(2)
    return Parts(z, x, rest, np.array([0, 10, 20]))


def _skewed(rng: Generator) -> Parts:
    """Log-normal columns and skewed noise, whose spread follows a confounder."""
    z = np.exp(0.7 * toeplitz(80, 160, 0.6, rng))
    x = z[:, [0, 5, 9]] @ [0.5, 0.4, 0.3] + rng.exponential(size=80)
    noise = np.sqrt(z[:, 0]) * (rng.exponential(size=80) - 1)
    return Parts(z, x, z[:, [0, 5, 9, 30]] @ [0.6, 0.3, 0.5, 1.0] + noise, np.array([0, 5, 9, 30]))


def _markers(rng: Generator) -> Parts:
    """1,000 linked genotypes. X is one more, and four of its neighbours act on y."""
    strands = (toeplitz(200, 1001, 0.8, rng) > 0.6 for _ in range(2))
    counts = np.sum(list(strands), axis=0, dtype=float)
    z, support = np.delete(counts, 500, axis=1), np.array([496, 499, 500, 503])
    return Parts(
        z, counts[:, 500], 0.5 * z[:, support].sum(axis=1) + rng.standard_normal(200), support
    )


def _interactions(rng: Generator) -> Parts:
    """30 variables with all their products, and a treatment that follows some of them."""
    base = toeplitz(300, 30, 0.4, rng)
    first, second = np.triu_indices(30)
    z, support = (
        np.hstack([base, base[:, first] * base[:, second]]),
        np.array([0, 1, 2, 30, 31, 62]),
    )
    x = (z[:, support] @ [0.6, 0.4, 0.3, 0.3, 0.3, 0.2] + rng.logistic(size=300) > 0.5).astype(
        float
    )
    return Parts(
        z, x, z[:, support] @ [0.8, 0.3, 0.5, 0.4, 0.2, 0.3] + rng.standard_normal(300), support
    )


def _large(rng: Generator) -> Parts:
    """1,000 rows and 1,500 columns, with 20 confounders that fade below detection."""
    z, fading = rng.standard_normal((1000, 1500)), 0.85 ** np.arange(20)
    x = 0.4 * z[:, :20] @ fading + rng.standard_normal(1000)
    return Parts(z, x, 0.5 * z[:, :20] @ fading + rng.standard_normal(1000), np.arange(20))


@dataclass(frozen=True)
class HeldOut(Stress):
    """One of the five held-out designs, chosen by name."""

    design: str = "small"

    designs: ClassVar = {
        "small": _small,
        "skewed": _skewed,
        "markers": _markers,
        "interactions": _interactions,
        "large": _large,
    }

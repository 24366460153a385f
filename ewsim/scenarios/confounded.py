"""Designs in which many columns confound a little. `ew_mixed` was tuned on them, for beta."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ewsim.arrays import Floats
from ewsim.scenarios.coefficient import Coefficient
from ewsim.scenarios.designs import Parts, toeplitz
from ewsim.scenarios.stress import Stress


def indices(
    z: Floats, s: int, variance: float, alike: float, rng: Generator
) -> tuple[Floats, Floats, Any]:
    """Return what s random columns add to X and to Y, and those columns.

    Their two effects are Gaussian with the correlation `alike`, and their squares sum to `variance`
    on average.
    """
    support = rng.choice(z.shape[1], s, replace=False)
    delta, other = rng.standard_normal((2, s)) * np.sqrt(variance / max(s, 1))
    gamma = alike * delta + np.sqrt(1 - alike**2) * other
    return z[:, support] @ delta, z[:, support] @ gamma, support


def genotypes(n: int, p: int, linkage: float, rng: Generator) -> Floats:
    """Counts of alleles with frequencies from 0.07 to 0.5, scaled to a variance of about 1."""
    cuts = rng.uniform(0, 1.5, p)
    counts = np.sum([toeplitz(n, p, linkage, rng) > cuts for _ in range(2)], axis=0, dtype=float)
    return (counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 0.1)


def _gaussian(
    rng: Generator, n: int, p: int, s: int = -1, variance: float = 1, alike: float = 1, r: float = 0
) -> Parts:
    z = toeplitz(n, p, r, rng)
    in_x, in_y, support = indices(z, p if s < 0 else s, variance, alike, rng)
    return Parts(z, in_x + rng.standard_normal(n), in_y + rng.standard_normal(n), support)


def _faint(rng: Generator, s: int) -> Parts:
    """s equal effects of sqrt(log p / n), which is just too small to be selected."""
    z = rng.standard_normal((200, 400))
    index = z[:, :s].sum(axis=1) * np.sqrt(np.log(400) / 200)
    return Parts(
        z, index + rng.standard_normal(200), index + rng.standard_normal(200), np.arange(s)
    )


def _of_the_paper(rng: Generator, **factors: Any) -> Parts:
    data, truth = Coefficient(**factors)(rng)
    assert truth.support is not None
    return Parts(data.z, data.x[:, 0], data.y, truth.support)


def _alleles(rng: Generator) -> Parts:
    z = genotypes(150, 400, 0.7, rng)
    in_x, in_y, support = indices(z, 100, 1, 0.8, rng)
    return Parts(z, in_x + rng.standard_normal(150), in_y + rng.standard_normal(150), support)


def _treated(rng: Generator, p: int) -> Parts:
    """A 0/1 treatment that all columns make likelier, and that doubles the noise."""
    z = toeplitz(200, p, 0.5, rng)
    in_x, in_y, support = indices(z, p, 1, 1, rng)
    x = (in_x + rng.logistic(size=200) > 0.5).astype(float)
    return Parts(z, x, in_y + (1 + x) * rng.standard_normal(200) / 1.5, support)


def _skewed(rng: Generator) -> Parts:
    z = toeplitz(150, 300, 0.6, rng)
    in_x, in_y, support = indices(z, 300, 1, 0.7, rng)
    of_x, of_y = rng.exponential(size=(2, 150)) - 1
    return Parts(z, in_x + of_x, in_y + of_y, support)


def _unequal(rng: Generator, p: int) -> Parts:
    """Y's noise grows with the size of X's."""
    z, of_x = toeplitz(200, p, 0.6, rng), rng.standard_normal(200)
    in_x, in_y, support = indices(z, p, 1, 1, rng)
    return Parts(z, in_x + of_x, in_y + np.abs(of_x) * rng.standard_normal(200), support)


def _alternating(rng: Generator) -> Parts:
    """Neighbours correlate and their effects cancel, so the sum of all looks like noise."""
    z = toeplitz(100, 200, 0.8, rng)
    index = z @ (-1.0) ** np.arange(200) * np.sqrt(9 / 200)  # which has a variance of about 1
    of_x, of_y = rng.standard_normal((2, 100))
    return Parts(z, index + of_x, index + of_y, np.arange(200))


_CORNER = partial(_of_the_paper, decay_rule="difference", snr_x=1000, rho=0.8)
DESIGNS: dict[str, Callable[[Generator], Parts]] = {
    "none": partial(_gaussian, n=100, p=500, s=0),
    "thirty": partial(_gaussian, n=200, p=400, s=30),
    "all_200": partial(_gaussian, n=100, p=200),
    "all_400": partial(_gaussian, n=200, p=400),
    "all_500": partial(_gaussian, n=100, p=500),
    "all_weak": partial(_gaussian, n=100, p=500, variance=0.3),
    "all_strong": partial(_gaussian, n=100, p=300, variance=3),
    "all_chained": partial(_gaussian, n=150, p=500, alike=-0.7, r=0.8),
    "faint_16": partial(_faint, s=16),
    "faint_64": partial(_faint, s=64),
    "paper_3": partial(_of_the_paper, s=3),
    "paper_15": partial(_of_the_paper, s=15),
    "paper_correlated": partial(_of_the_paper, s=15, rho=0.8),
    "corner_3": partial(_CORNER, s=3),
    "corner_15": partial(_CORNER, s=15),
    "alleles": _alleles,
    "treated": partial(_treated, p=300),
    "treated_tall": partial(_treated, p=20),
    "skewed": _skewed,
    "unequal": partial(_unequal, p=300),
    "unequal_tall": partial(_unequal, p=100),
    # These were made to defeat `ew_mixed`, and `study=confounded` leaves them out.
    "alternating": _alternating,
    "tenfold": partial(_gaussian, n=100, p=500, variance=10),
    "thirtyfold": partial(_gaussian, n=100, p=500, variance=30),
}


@dataclass(frozen=True)
class Confounded(Stress):
    """One of the designs with many weak confounders, chosen by name."""

    design: str = "all_200"

    designs: ClassVar = DESIGNS

"""Designs with real confounding, unequal variances or p < n. `ew_joint` was tuned on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.errors import unknown
from ewsim.scenarios.coefficient import Coefficient
from ewsim.scenarios.designs import Parts, decaying_index, toeplitz

N = 100


def _decaying(rng: Generator, in_x: float = 1.0, in_y: float = 1.0, form: str = "plain") -> Parts:
    """After Belloni, Chernozhukov & Hansen (2014): one index explains these variances."""
    z = toeplitz(N, 200, 0.5, rng)
    index, noise = decaying_index(z, 0.5), rng.standard_normal(N)
    if form == "binary":
        x = (rng.uniform(size=N) < expit(index - 1.2)).astype(float)
        noise *= 1 + x
    else:
        x = np.sqrt(in_x) * index + rng.standard_normal(N)
    if form == "fanning":
        noise *= np.abs(x) / np.sqrt(in_x + 1)
    return Parts(z, x, np.sqrt(in_y) * index + noise, np.arange(5))


def _chain(rng: Generator, s: int) -> Parts:
    """After van de Geer et al. (2014): X is the second of a chain of correlated columns."""
    columns = toeplitz(N, 501, 0.9, rng)
    z = np.delete(columns, 1, axis=1)
    return Parts(
        z, columns[:, 1], z[:, :s] @ rng.uniform(0, 2, s) + rng.standard_normal(N), np.arange(s)
    )


def _factors(rng: Generator) -> Parts:
    hidden = rng.standard_normal((N, 3))
    z = hidden @ rng.standard_normal((3, 300)) + rng.standard_normal((N, 300))
    common = hidden.sum(axis=1) / 2
    rest = common + z[:, :3].sum(axis=1) / 2 + rng.standard_normal(N)
    return Parts(z, common + rng.standard_normal(N), rest, np.arange(20))


def _shared(rng: Generator, n: int, p: int, s: int, in_x: float, in_y: float) -> Parts:
    z = rng.standard_normal((n, p))
    total = z[:, :s].sum(axis=1)
    return Parts(
        z,
        in_x * total + rng.standard_normal(n),
        in_y * total + rng.standard_normal(n),
        np.arange(s),
    )


@dataclass(frozen=True)
class Aligned(Coefficient):
    """The paper's process, with gamma and delta largest on the same columns."""

    def arrange(self, decaying: Floats, rng: Generator) -> Floats:
        return decaying


def _aligned(rng: Generator, s: int) -> Parts:
    data = Aligned(s=s)(rng)[0]
    return Parts(data.z, data.x[:, 0], data.y, np.arange(s))


DESIGNS: dict[str, Callable[[Generator], Parts]] = {
    "weak": partial(_decaying, in_x=0.25, in_y=0.25),
    "strong": partial(_decaying, in_x=4, in_y=4),
    "mixed": partial(_decaying, in_x=4, in_y=0.25),
    "binary": partial(_decaying, form="binary"),
    "fanning": partial(_decaying, form="fanning"),
    "chain_3": partial(_chain, s=3),
    "chain_15": partial(_chain, s=15),
    "factors": _factors,
    "five_shared": partial(_shared, n=N, p=500, s=5, in_x=0.35, in_y=0.45),
    "dense": partial(_shared, n=150, p=100, s=100, in_x=0.1, in_y=0.1),
    "aligned_3": partial(_aligned, s=3),
    "aligned_15": partial(_aligned, s=15),
}


@dataclass(frozen=True)
class Stress:
    """One of the stress designs, chosen by name."""

    design: str = "five_shared"
    beta: float = 0.5

    designs: ClassVar = DESIGNS
    paired: ClassVar = ("beta",)

    def __post_init__(self) -> None:
        if self.design not in self.designs:
            raise unknown("design", self.design, self.designs)

    def __call__(self, rng: Generator) -> tuple[Data, Truth]:
        return self.designs[self.design](rng).with_effect(self.beta)

"""The experiments' data-generating processes."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from ewsim import Data, Truth
from ewsim.arrays import Floats
from ewsim.scenarios.paper import Coefficient


@dataclass(frozen=True)
class Duplicated(Coefficient):
    """The paper's process, with exact copies of the three columns most correlated with X."""

    copies: int = 0

    paired: ClassVar[tuple[str, ...]] = ("beta", "copies")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        data, truth = super().__call__(rng)
        leading = np.argsort(-np.abs(data.x[:, 0] @ data.z) / np.linalg.norm(data.z, axis=0))[:3]
        return replace(data, z=np.hstack([data.z, *[data.z[:, leading]] * self.copies])), truth


@dataclass(frozen=True)
class RandomEffects(Coefficient):
    """The paper's process, with Gaussian errors that are correlated within clusters of five."""

    within: float = 0.0

    def draw_noise(self, rng: np.random.Generator) -> Floats:
        shared, own = rng.standard_normal((2, self.n))
        return (
            np.sqrt(self.within) * shared[np.arange(self.n) // 5] + np.sqrt(1 - self.within) * own
        )


@dataclass(frozen=True)
class Faint:
    """gamma and delta have s entries of sqrt(log p / n) each: just too small to be selected."""

    n: int = 200
    p: int = 400
    s: int = 1
    supports: Literal["same", "disjoint"] = "same"

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z, size = rng.standard_normal((self.n, self.p)), np.sqrt(np.log(self.p) / self.n)
        of_y = np.arange(self.s)
        of_x = of_y if self.supports == "same" else of_y + self.s
        x = size * z[:, of_x].sum(axis=1) + rng.standard_normal(self.n)
        y = size * z[:, of_y].sum(axis=1) + rng.standard_normal(self.n)
        return Data(y, z, x), Truth(beta=0.0, support=of_y)

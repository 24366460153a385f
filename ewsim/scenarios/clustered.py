"""Rows in clusters, which share part of X, of the noise and of some columns."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.errors import require
from ewsim.scenarios.designs import Parts


@dataclass(frozen=True)
class Clustered:
    """Four columns confound. Clusters share half the variance of the noise and of half of Z."""

    clusters: int = 20
    cluster_size: int = 8
    columns: int = 10
    x_share: float = 0.5  # of X's own variance, that a cluster has in common
    beta: float = 0.5

    paired: ClassVar = ("beta",)

    def __post_init__(self) -> None:
        require(self.clusters >= 2 and self.cluster_size >= 1, "there must be two clusters or more")
        require(self.columns >= 4, f"columns must be at least 4, not {self.columns}")
        require(0 <= self.x_share <= 1, f"x_share must be from 0 to 1, not {self.x_share:g}")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        labels = np.repeat(np.arange(self.clusters), self.cluster_size)

        def draw(shares: Floats) -> Floats:
            common = rng.standard_normal((self.clusters, len(shares)))[labels]
            return np.sqrt(shares) * common + np.sqrt(1 - shares) * rng.standard_normal(
                common.shape
            )

        z = draw(np.resize([0.5, 0.0], self.columns))
        own, noise = draw(np.array([self.x_share, 0.5])).T
        index = z[:, :4].sum(axis=1) / 2
        return Parts(z, index + own, index + noise, np.arange(4), labels).with_effect(self.beta)

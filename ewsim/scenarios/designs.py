"""Pieces that the processes beyond the paper's are built from."""

from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.data import Data, Truth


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
    z = rng.standard_normal((n, p))
    for j in range(1, p):
        z[:, j] = correlation * z[:, j - 1] + np.sqrt(1 - correlation**2) * z[:, j]
    return z


def decaying_index(z: Floats, correlation: float) -> Floats:
    """Z times coefficients 1 / j^2, scaled to variance 1 for columns from `toeplitz`."""
    j = np.arange(1.0, z.shape[1] + 1)
    coef = j**-2
    return z @ coef / np.sqrt(coef @ correlation ** np.abs(j[:, None] - j) @ coef)

"""A data-generating process for ewsim: columns whose correlation decays with their distance."""

from dataclasses import dataclass

import numpy as np

from ewsim import Data, Truth


@dataclass(frozen=True)
class Toeplitz:
    n: int = 100
    p: int = 200
    decay: float = 0.5
    beta: float = 1.0

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        columns = rng.standard_normal((self.n, self.p + 1))
        for j in range(1, self.p + 1):
            columns[:, j] = (
                self.decay * columns[:, j - 1] + (1 - self.decay**2) ** 0.5 * columns[:, j]
            )
        x, z, support = columns[:, 0], columns[:, 1:], np.array([0, 5, 10])
        y = self.beta * x + z[:, support].sum(axis=1) + rng.standard_normal(self.n)
        return Data(y, z, x), Truth(beta=self.beta, support=support)

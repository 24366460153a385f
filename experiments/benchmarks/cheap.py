"""A process and a method that cost almost nothing, so that the framework's own cost shows."""

import numpy as np

from ewsim import Data, Region, Truth


def process(
    rng: np.random.Generator, n: int = 50, p: int = 3, slope: float = 1.0
) -> tuple[Data, Truth]:
    x, z = rng.standard_normal(n), rng.standard_normal((n, p))
    return Data(slope * x + rng.standard_normal(n), z, x), Truth(beta=slope)


def method(data: Data, rng: np.random.Generator, inflation: float = 1.0) -> Region:
    """The t interval for the slope of x, by least squares on all columns."""
    design = data.design
    inverse = np.linalg.inv(design.T @ design)
    coef = inverse @ design.T @ data.y
    residual, dof = data.y - design @ coef, data.n - design.shape[1]
    variance = residual @ residual / dof * inverse[0, 0]
    return Region.wald(coef[0], inflation * variance, data.level, dof)


class Holding:
    """The same method, as a class that holds an array of 10 MB and reads one number of it."""

    def __init__(self, table: np.ndarray | None = None) -> None:
        self.table = np.ones(1_250_000) if table is None else table

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        return method(data, rng, self.table[0])

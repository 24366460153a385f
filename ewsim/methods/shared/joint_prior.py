"""What a column costs in `ew_joint`'s weights."""

import functools

import numpy as np
from scipy import special

from ewsim.arrays import Floats


@functools.lru_cache
def size_costs(dof: int, responses: int, chance: float, sizes: int) -> Floats:
    """For each size of a set, the cost at which a useless column joins it with this probability.

    With d responses, it multiplies det(E) by a Beta((dof - size - d) / 2, d / 2) variable.
    So the costs follow n, p and q by themselves.
    """
    edges = np.geomspace(min(1e-9, 1e-4 * chance), 1, 200)
    shapes = (dof - np.arange(sizes)[:, None] - responses) / 2
    gains = (
        -dof
        / 2
        * np.log(special.betaincinv(shapes, responses / 2, np.sqrt(edges[1:] * edges[:-1])))
    )
    low, high = np.full(sizes, -50.0), gains.max(axis=1) + 50
    for _ in range(50):
        costs = (low + high) / 2
        is_too_cheap = special.expit(gains - costs[:, None]) @ np.diff(edges) > chance
        low, high = np.where(is_too_cheap, costs, low), np.where(is_too_cheap, high, costs)
    return (low + high) / 2

"""What a column costs in `ew_joint`'s weights."""

import functools

import numpy as np
from scipy import special

from ewsim.arrays import Floats, Ints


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


def design_effects(columns: Floats, responses: Floats, clusters: Ints) -> Floats:
    """How many times clustering inflates the chance association of each column with the responses.

    This is Moulton's factor 1 + (m - 1) r r', from the correlations r and r' within a cluster.
    The columns have length 1 or 0, and the responses are orthonormal.
    """
    n, counts = len(clusters), np.bincount(clusters)
    by_chance = (len(counts) - 1) / (n - 1)
    if by_chance >= 1:
        return np.ones(columns.shape[1])

    def between(values: Floats) -> Floats:
        sums = np.zeros((len(counts), values.shape[1]))
        np.add.at(sums, clusters, values)
        return sums / np.sqrt(counts)[:, None]

    shares = np.append(
        np.sum(between(columns) ** 2, axis=0), np.linalg.norm(between(responses), 2) ** 2
    )
    correlations = np.clip((shares - by_chance) / (1 - by_chance), 0, 1)
    return 1 + (counts @ counts / n - 1) * correlations[:-1] * correlations[-1]

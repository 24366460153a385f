"""Choosing columns when the rows of a cluster are dependent.

In both functions the columns have length 1 or 0, and the responses are orthonormal.
"""

from typing import Any

import numpy as np

from ewsim.arrays import Floats, Ints

LARGEST_CORRELATION = 0.9


def decorrelated(values: Floats, responses: Floats, clusters: Ints) -> Floats:
    """Subtract as much of each cluster's mean as would leave the responses' rows uncorrelated."""
    counts = np.bincount(clusters)
    correlation = min(_of_responses(responses, clusters), LARGEST_CORRELATION)
    shares = 1 - (1 + counts * correlation / (1 - correlation)) ** -0.5
    return values - (_sums(values, clusters) * (shares / counts)[:, None])[clusters]


def design_effects(columns: Floats, responses: Floats, clusters: Ints) -> Floats:
    """How many times clustering inflates the chance association of each column with the responses.

    This is Moulton's factor 1 + (m - 1) r r', from the correlations r and r' within a cluster.
    """
    counts = np.bincount(clusters)
    of_columns = _correlation(np.sum(_between(columns, clusters) ** 2, axis=0), clusters)
    return 1 + (counts @ counts / len(clusters) - 1) * of_columns * _of_responses(
        responses, clusters
    )


def _of_responses(responses: Floats, clusters: Ints) -> float:
    """The largest correlation within a cluster, of any combination of them."""
    return float(_correlation(np.linalg.norm(_between(responses, clusters), 2) ** 2, clusters))


def _correlation(between_share: Any, clusters: Ints) -> Any:
    by_chance = clusters.max() / (len(clusters) - 1)
    if by_chance >= 1:  # every row is a cluster
        return 0 * between_share
    return np.clip((between_share - by_chance) / (1 - by_chance), 0, 1)


def _between(values: Floats, clusters: Ints) -> Floats:
    return _sums(values, clusters) / np.sqrt(np.bincount(clusters))[:, None]


def _sums(values: Floats, clusters: Ints) -> Floats:
    sums = np.zeros((clusters.max() + 1, values.shape[1]))
    np.add.at(sums, clusters, values)
    return sums

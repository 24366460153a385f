"""One number that tells a data set from any other, whatever the machine's rounding."""

import functools
import math
from typing import Any

import numpy as np

from ewsim.arrays import Floats
from ewsim.plugins.calling import Sample

TOLERANCE = 2e-5  # records before format 4 hold a signature in single precision
WHY_OTHER_DATA = (
    "Unless its code or a file has changed, the draws depend on the machine's linear algebra, as "
    'those of NumPy\'s multivariate_normal do without method="cholesky"'
)


def signature(sample: Sample, truths: dict[str, Floats]) -> float:
    """Add up a projection and the log of the length of each part of the data and the truth."""
    data, truth = sample
    clusters, kept = data.clusters, [column + 1 for column in data.kept]
    parts = [data.y, data.x, data.z, [1] if data.centred else None, truth.support]
    parts += [*truths.values(), clusters, kept or None]
    total = 0.0
    for place, part in enumerate(parts, start=1):
        if part is None:
            continue
        values = np.asarray(part, float).ravel()
        if length := math.sqrt(values.dot(values)):
            direction = float(values.dot(_weights(len(values)))) / length
            total += (direction + math.log(length)) / place**0.5
    return total


def is_same_data(stored: float | Floats, fresh: float | Floats) -> Any:
    """Whether the signatures agree. NaN, which format 1 gives, agrees with anything."""
    return ~(np.abs(stored - fresh) > TOLERANCE)


@functools.lru_cache(32)
def _weights(count: int) -> Floats:
    """Return irregular weights that do not depend on any library's random generator."""
    position = np.arange(1, count + 1)
    return np.sin(position * (position % 1009 + 1.0))

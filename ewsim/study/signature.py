"""One number that tells a data set from any other, whatever the machine's rounding."""

import functools

import numpy as np

from ewsim.arrays import Floats
from ewsim.plugins.calling import Sample

TOLERANCE = 2e-5  # records hold a signature in single precision


def signature(sample: Sample) -> float:
    """Each part of the data and the truth adds its direction and the log of its length."""
    data, truth = sample
    support = () if truth.support is None else truth.support
    parts = [data.y, data.x, data.z, [data.centred], support, *truth.values(data.q).values()]
    parts += [() if data.clusters is None else data.clusters, np.add(data.kept, 1)]
    total = 0.0
    for place, part in enumerate(parts, start=1):
        values = np.asarray(part, float).ravel()
        if length := float(np.linalg.norm(values)):
            total += (values @ _weights(len(values)) / length + np.log(length)) / place**0.5
    return total


def is_same_data(stored: float, fresh: float) -> bool:
    """Records of format 1 have NaN, which contradicts nothing."""
    return not abs(stored - fresh) > TOLERANCE


@functools.lru_cache(8)
def _weights(count: int) -> Floats:
    """Irregular like random numbers, but independent of any library's generator."""
    position = np.arange(1, count + 1)
    return np.sin(position * (position % 1009 + 1.0))

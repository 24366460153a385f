"""What `ew_mixed` does with its chains, whether they are for the variances or for a coefficient."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from ewsim.arrays import Floats
from ewsim.region import Region

LABEL = "EW_mixed"
ALIGNED_CHANCE = 0.3  # that the small effects favour the directions in which columns correlate
DRAWS_A_SWEEP = 4
AnySweeps = TypeVar("AnySweeps", bound=Any)  # a named tuple of arrays with a row for each sweep


def after_burn_in(
    blocks: Iterable[AnySweeps], burn_in: int, count: Callable[[int], None]
) -> AnySweeps:
    """Join a chain's blocks of sweeps. What has more than a number a sweep is averaged."""
    numbers, seen = [], 0
    sums: list[Floats] = []
    for block in blocks:
        kept = [each[max(burn_in - seen, 0) :] for each in block]
        numbers.append([each for each in kept if each.ndim == 1])
        own = [each.sum(axis=0, dtype=float) for each in kept if each.ndim > 1]
        sums = list(map(np.add, sums, own)) if sums else own
        seen += len(block[0])
        count(len(block[0]))
    joined = map(np.concatenate, zip(*numbers, strict=True))
    means = (each / (seen - burn_in) for each in sums)
    whole: AnySweeps = block._make(next(joined if each.ndim == 1 else means) for each in block)
    return whole


def interval(draws: Floats, target: str, level: float, margin: float) -> Region:
    """Return the median of the draws, with their equal-tailed interval.

    The margin multiplies the normal quantile, since a credible interval covers a fixed truth only
    on average.
    """
    tail = ndtr(margin * ndtri((1 - level) / 2))
    lower, median, upper = np.quantile(draws, [tail, 0.5, 1 - tail])
    return Region(median, lower, upper, draws.std(), label=LABEL, target=target)

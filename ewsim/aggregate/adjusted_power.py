"""Size-adjusted power: power at the critical value that gives the right size under the null."""

import math

import numpy as np

from ewsim.aggregate.replications import Replications
from ewsim.arrays import Floats

RESAMPLES = 400


def statistics(own: Replications) -> Floats:
    """Return the factor by which each interval must be scaled about its estimate to end at 0.

    For a normal or t interval this is the usual statistic, over the nominal critical value.
    """
    reach = np.where(own.estimate > 0, own.estimate - own.lower, own.upper - own.estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(own.estimate == 0, 0, np.abs(own.estimate) / np.maximum(reach, 0))


def adjusted_power(own: Replications) -> tuple[float, float]:
    """Return it with its Monte Carlo error, or NaN if the null has too few replications.

    The error is from resampling the replications of both scenarios together. So it includes that
    of the critical value, and allows for any data that the two share.
    """
    null = own.under_null
    assert null is not None
    order = np.argsort(statistics(null))
    under_null, null_reps, ours = statistics(null)[order], null.rep[order], statistics(own)

    def power(counts: Floats) -> float:
        ranks = np.cumsum(counts[null_reps])
        place = np.searchsorted(ranks, math.ceil((ranks[-1] + 1) * own.level - 1e-9))
        critical = under_null[min(place, np.searchsorted(ranks, ranks[-1]))]
        return float(counts[own.rep] @ (ours > critical) / max(counts[own.rep].sum(), 1))

    if (null.reps + 1) * (1 - own.level) < 1 - 1e-9:
        return np.nan, np.nan
    reps, rng = 1 + max(own.rep.max(), null.rep.max()), np.random.default_rng(0)
    resampled = [
        power(np.bincount(rng.integers(reps, size=reps), minlength=reps).astype(float))
        for _ in range(RESAMPLES)
    ]
    return power(np.ones(reps)), float(np.std(resampled, ddof=1))

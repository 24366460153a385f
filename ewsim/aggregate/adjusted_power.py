"""Size-adjusted power: power at the critical value that gives the right size under the null."""

from collections.abc import Iterator

import numpy as np

from ewsim.aggregate.replications import Replications
from ewsim.arrays import Floats

RESAMPLES = 400
BLOCK_VALUES = 2**15  # which keeps a block of resamples in the cache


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

    def power(counts: Floats) -> Floats:
        """Return it for each row of `counts`, which says how often each replication is taken."""
        ranks, taken = np.cumsum(counts[:, null_reps], axis=1), counts[:, own.rep]
        total = ranks[:, -1:]
        wanted = np.minimum(np.ceil((total + 1) * own.level - 1e-9), total)
        critical = under_null[np.sum(ranks < wanted, axis=1)]
        return np.sum(taken * (ours > critical[:, None]), axis=1) / np.maximum(taken.sum(axis=1), 1)

    if (null.reps + 1) * (1 - own.level) < 1 - 1e-9:
        return np.nan, np.nan
    reps = int(1 + max(own.rep.max(), null.rep.max()))
    resampled = np.concatenate(list(map(power, _resamples(reps))))
    return float(power(np.ones((1, reps)))[0]), float(np.std(resampled, ddof=1))


def _resamples(reps: int) -> Iterator[Floats]:
    """Yield how often each replication is taken in each resample, a block of rows at a time."""
    rng, most_rows = np.random.default_rng(0), max(BLOCK_VALUES // reps, 1)
    for done in range(0, RESAMPLES, most_rows):
        rows = min(most_rows, RESAMPLES - done)
        drawn = rng.integers(reps, size=(rows, reps)) + reps * np.arange(rows)[:, None]
        yield np.bincount(drawn.ravel(), minlength=drawn.size).reshape(rows, reps).astype(float)

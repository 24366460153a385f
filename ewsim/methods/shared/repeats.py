"""Ties between rows: copies that say nothing new, and responses that tie by chance."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ewsim.arrays import Floats, Ints

COMMON_TIES = 0.05  # if two rows have the same response this often, whole rows tie by chance
NEARLY_ALL = 0.9
# A row that is over this many times as common as the typical one is a point mass, such as that of
# customers who buy nothing.
MOST_COPIES = 4
FEWEST_ORIGINALS = 3  # one or two rows that repeat may be point masses, for all one knows
FEWEST_ROWS = 8  # from which to judge how often responses tie
STACKED = 50  # so many different rows never all occur a multiple of k times by chance
NO_CHANCE = 1e-15  # so small since columns such as age and its square are far from independent


def takes_few_values(y: Floats) -> bool:
    """Whether two rows often have the same value."""
    return _share_tied(y) > COMMON_TIES


def certain_repeats(y: Floats, *matrices: Floats) -> Ints:
    """Return the rows that repeat an earlier one in y and in all columns, if chance cannot do that.

    They are `likely_repeats` of several rows, with next to no pairs of rows that tie in all but y.
    So y does not merely take few values among rows that are otherwise alike.
    """
    if not len(repeats := likely_repeats(y, *matrices)):
        return repeats
    keys = _keys([y, *(column for part in matrices for column in part.T)])
    of_y, but_y = next(keys), sum(keys, np.zeros(len(y), np.int64))
    rows = but_y + of_y
    are_several = len(np.unique(rows[repeats])) >= FEWEST_ORIGINALS
    is_certain = are_several and _share_tied(rows) >= NEARLY_ALL * _share_tied(but_y)
    return repeats if is_certain else repeats[:0]


def likely_repeats(y: Floats, *matrices: Floats) -> Ints:
    """Return the rows that repeat an earlier one, if independent columns never give so many.

    Chance also gives pairs of rows that tie in all but one covariate, so there must be next to none
    of those. In a table that is stacked k times, one in k of each set of equal rows is no repeat.
    """
    none = np.empty(0, np.int64)
    if len(np.unique(y)) == len(y):
        return none
    columns = [y, *(column for part in matrices for column in part.T)]
    rows = sum(_keys(columns), np.zeros(len(y), np.int64))
    values, distinct, counts = np.unique(rows, return_index=True, return_counts=True)
    if len(distinct) >= STACKED and (times := np.gcd.reduce(counts)) > 1:
        return np.setdiff1d(np.arange(len(y)), np.argsort(rows, kind="stable")[::times])
    is_copied = (counts > 1) & (counts <= MOST_COPIES * np.median(counts))
    is_telling = ~np.isin(y[distinct], [0, y.min(), y.max()])  # which is where point masses lie
    telling = y[distinct][is_telling]
    if not any(is_copied & is_telling) or len(telling) < FEWEST_ROWS or takes_few_values(telling):
        return none
    repeats = np.setdiff1d(np.flatnonzero(np.isin(rows, values[is_copied])), distinct)
    of_covariates = itertools.islice(_keys(columns), 1, None)
    tied_but_for_one = max((_share_tied(rows - keys) for keys in of_covariates), default=0)
    expected = math.comb(len(y), 2) * math.prod(map(_share_tied, columns))
    is_sure = special.pdtrc(len(repeats) - 1, expected) < NO_CHANCE
    return repeats if is_sure and _share_tied(rows) >= NEARLY_ALL * tied_but_for_one else none


def _keys(columns: Sequence[Floats]) -> Iterator[Ints]:
    """Yield each column with a random key for each value. Rows are equal if their sums are."""
    rng = np.random.default_rng(0)
    for column in columns:
        values, places = np.unique(column, return_inverse=True)
        yield rng.integers(2**63, size=len(values))[places]


def _share_tied(values: np.ndarray) -> float:
    """Return the share of all pairs of rows that have the same value."""
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1) / max(len(values) * (len(values) - 1), 1))

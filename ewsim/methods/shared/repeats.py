"""Ties between rows: copies that say nothing new, and responses that tie by chance."""

import numpy as np

from ewsim.arrays import Floats, Ints

COMMON_TIES = 0.05  # if two rows have the same response this often, whole rows tie by chance


def takes_few_values(y: Floats) -> bool:
    """Whether two rows often have the same value."""
    counts = np.unique(y, return_counts=True)[1]
    return bool(counts @ (counts - 1) > COMMON_TIES * len(y) * (len(y) - 1))


def repeated_rows(y: Floats, *columns: Floats) -> Ints:
    """Return the rows that repeat an earlier one in y and in all columns, more than by chance.

    Ties are put down to chance if y takes few values, or if rows with the same columns mostly
    differ in y.
    """
    if len(np.unique(y)) == len(y):
        return np.empty(0, np.int64)
    keys = [b"".join((part[row] + 0.0).tobytes() for part in columns) for row in range(len(y))]
    firsts = {(key, y[row]): row for row, key in reversed(list(enumerate(keys)))}
    distinct = np.fromiter(firsts.values(), np.int64)
    repeats = np.setdiff1d(np.arange(len(y)), distinct)
    is_chance = takes_few_values(y[distinct]) or len(repeats) < (len(y) - len(set(keys))) / 2
    return repeats[:0] if is_chance or len(distinct) < 10 else repeats

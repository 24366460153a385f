"""Finding values that lie far outside the rest, such as a code for a missing value."""

import numpy as np

from ewsim.arrays import Floats, Ints

FAR = 5  # standard deviations from the median, as the quartiles estimate them
GAP = 0.5  # of the range of the other values, which tells them from a long tail


def outlying_rows(values: Floats) -> Ints:
    """Return the rows whose values are far from the median, and beyond a wide gap."""
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75], method="lower")
    distances = np.abs(values - median)
    spread = (upper - lower) / 1.35
    if not spread and distances.any():  # most values are the same, so the others set the scale
        spread = np.quantile(np.unique(distances)[1:], 0.25, method="lower")
    near, is_outlying = values[distances <= FAR * spread], np.zeros(len(values), bool)
    for sign in (1, -1):
        start, end = np.sort(sign * near)[[0, -1]]
        tail = np.unique(np.append(end, sign * values[sign * values > end]))
        if (is_gap := np.diff(tail) > GAP * (tail[:-1] - start)).any():
            is_outlying |= sign * values > tail[is_gap.argmax()]
    return np.flatnonzero(is_outlying)

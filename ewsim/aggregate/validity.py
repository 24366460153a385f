"""Whether a count of misses shows a method to be valid, shows it to be invalid, or shows neither.

A valid method misses with a chance of at most `most`. Each verdict is a one-sided binomial test.
"""

import math
from enum import Enum
from typing import Any

from scipy import special

TOLERANCE = 1.5  # times the nominal rate of misses, that a valid method may have (Bradley, 1978)
ERROR_RATE = 0.05  # of each test


class Validity(Enum):
    VALID = "valid"
    UNDECIDED = "undecided"
    INVALID = "invalid"


def is_shown_invalid(misses: Any, reps: Any, most: float) -> Any:
    """Whether so many misses would be rare for a valid method. It takes arrays too."""
    return special.bdtrc(misses - 1, reps, min(most, 1)) <= ERROR_RATE


def validity(misses: int, reps: int, most: float) -> Validity:
    if is_shown_invalid(misses, reps, most):
        return Validity.INVALID
    is_shown = most >= 1 or special.bdtr(misses, reps, most) <= ERROR_RATE
    return Validity.VALID if is_shown else Validity.UNDECIDED


def reps_to_settle(rate: float, most: float) -> float:
    """Return about how many replications give a verdict 95 times in 100, at this rate of misses."""
    if abs(rate - most) < 1e-9:
        return math.inf
    spreads = math.sqrt(most * max(1 - most, 0)) + math.sqrt(rate * (1 - rate))
    return float(f"{(special.ndtri(1 - ERROR_RATE) * spreads / (rate - most)) ** 2:.2g}")

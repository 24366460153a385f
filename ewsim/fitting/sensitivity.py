"""How much confounding would carry an interval to zero (Cinelli & Hazlett, 2020)."""

import math


def robustness(lower: float, upper: float, se: float, dof: int) -> float:
    """The share R of what the model leaves of X, and of Y, that a confounder must explain.

    Such a confounder moves the estimate by se sqrt(dof) R / sqrt(1 - R). This is the R at which
    that equals the interval's distance from zero.
    """
    if lower <= 0 <= upper:
        return 0.0
    f = min(abs(lower), abs(upper)) / (se * math.sqrt(dof))
    return 2 * f / (f + math.sqrt(f**2 + 4))

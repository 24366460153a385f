"""The p-value that goes with an interval."""

import math

from scipy import special

from ewsim.region import Region

SLACK = 0.1  # of the interval's half-length; room for a bootstrap's quantile


def p_value(region: Region, level: float) -> float:
    """Two-sided, from the standard error and the degrees of freedom.

    It is NaN unless the interval is the one that those two give, and agrees on whether 0 is held.
    """
    if region.se is None or not region.se[0] > 0:
        return math.nan
    estimate, se, lower, upper = (
        float(part[0]) for part in (region.estimate, region.se, region.lower, region.upper)
    )
    reach = se * special.stdtrit(region.dof, (1 + level) / 2)
    p = float(2 * special.stdtr(region.dof, -abs(estimate / se)))
    is_its_interval = (
        max(abs(estimate - reach - lower), abs(estimate + reach - upper)) <= SLACK * reach
    )
    return p if is_its_interval and (p >= 1 - level) == (lower <= 0 <= upper) else math.nan

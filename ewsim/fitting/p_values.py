"""The p-value that goes with an interval."""

import math

from scipy import special

from ewsim.region import MIXED_MODEL, Region

SLACK = 0.1  # of the interval's half-length; room for a bootstrap's quantile


def p_value(region: Region, level: float) -> float:
    """Return the two-sided p-value from the standard error and the degrees of freedom.

    It is NaN unless those two also give the region's interval, and agree with it about 0.
    """
    if region.tuning.get("rests_on") == MIXED_MODEL and "p_value" in region.tuning:
        return float(region.tuning["p_value"])  # from the draws that give its interval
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

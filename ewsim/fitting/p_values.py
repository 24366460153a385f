"""The p-value that goes with an interval, and its adjustment for testing many columns."""

import math

import pandas as pd
from scipy import special

from ewsim.region import MIXED_MODEL, Region

ADJUSTMENTS = {"holm": "holm", "bh": "fdr_bh"}  # with their names in statsmodels
SLACK, BOOTSTRAP_SLACK = 0.001, 0.1  # of the interval's half-length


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
    slack = reach * (BOOTSTRAP_SLACK if region.label == "SILM" else SLACK)
    is_its_interval = max(abs(estimate - reach - lower), abs(estimate + reach - upper)) <= slack
    return p if is_its_interval and (p >= 1 - level) == (lower <= 0 <= upper) else math.nan


def adjusted(table: pd.DataFrame, adjust: str) -> pd.Series:
    """Adjust the p-values within each kind of interval. A withheld one counts as a test too."""
    from statsmodels.stats.multitest import multipletests

    tested = table.dropna(subset="estimate").fillna({"p_value": 1.0}).groupby("method")["p_value"]
    adjusted = tested.transform(lambda p: multipletests(p, method=ADJUSTMENTS[adjust])[1])
    return adjusted.reindex(table.index).where(table["p_value"].notna())


def survives_adjustment(table: pd.DataFrame, level: float) -> pd.Series:
    return table["p_adjusted"] < 1 - level

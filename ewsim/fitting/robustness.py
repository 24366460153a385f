"""How much confounding would carry an interval to zero (Cinelli & Hazlett, 2020)."""

import math
from dataclasses import replace

import numpy as np

from ewsim.data import Data
from ewsim.errors import DegenerateFitError
from ewsim.methods.double_selection import DoubleSelection
from ewsim.region import Region


def robustness_of(region: Region, table: Data, column: int) -> float:
    """Return the robustness of the interval for this column of the table's z.

    The formula needs the classical standard error, which a robust one may fall short of. That of
    double selection stands in for it, where it is the larger.
    """
    lower, upper = region.lower[0], region.upper[0]
    if lower <= 0 <= upper:
        return 0.0
    data = replace(table.about(column), clusters=None)
    try:
        classical = DoubleSelection(errors="classical")(data, np.random.default_rng(0))
    except DegenerateFitError:
        return math.nan
    se = max(each.se[0] for each in (region, classical) if each.se is not None)
    return robustness(lower, upper, se, table.dof)


def robustness(lower: float, upper: float, se: float, dof: int) -> float:
    """The share R of what the model leaves of X, and of Y, that a confounder must explain.

    Such a confounder moves the estimate by se sqrt(dof) R / sqrt(1 - R). This is the R at which
    that equals the interval's distance from zero.
    """
    if lower <= 0 <= upper:
        return 0.0
    f = min(abs(lower), abs(upper)) / (se * math.sqrt(dof))
    return 2 * f / (f + math.sqrt(f**2 + 4))

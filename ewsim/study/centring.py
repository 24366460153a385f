"""Noticing data with a mean, which the methods without an intercept cannot bear."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ewsim.data import Data
from ewsim.methods import WITHOUT_INTERCEPT
from ewsim.study.plan import Method, Scenario

LARGE_MEAN = 0.5  # in standard deviations
FALSE_ALARM = 1e-6  # for Gaussian data of mean 0


def centring_note(scenario: Scenario, data: Data, methods: Sequence[Method]) -> str:
    """A warning, or an empty string if none is called for."""
    affected = [method.name for method in methods if method.path in WITHOUT_INTERCEPT]
    if not affected or data.n < 3:
        return ""
    columns = np.column_stack([data.y, data.design])
    by_chance = -special.stdtrit(data.n - 1, FALSE_ALARM / columns.shape[1]) / np.sqrt(data.n)
    spreads = columns.std(axis=0, ddof=1)
    is_large = np.abs(columns.mean(axis=0)) > max(LARGE_MEAN, by_chance) * spreads
    if not is_large.any():
        return ""
    return (
        f"{'y' if is_large[0] else 'a column'} from the process {scenario.process} has a large "
        f"mean, and these methods fit no intercept: {', '.join(affected)}. Their intervals may be "
        "far too long. To centre the data, return Data(...).centre() from the process"
    )

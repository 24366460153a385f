"""The metrics: each one's name, heading, definition and function.

The Monte Carlo errors are those of Morris, White & Crowther (2019), where they give one.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ewsim.aggregate.adjusted_power import adjusted_power
from ewsim.arrays import Floats
from ewsim.errors import unknown

if TYPE_CHECKING:
    from ewsim.aggregate.cells import Cell

Mean = tuple[float, float]  # a value, and its Monte Carlo standard error


class Need(NamedTuple):
    """What a cell must have for a metric to be defined."""

    text: str
    is_met: Callable[["Cell"], bool]


NOTHING = Need("nothing", lambda cell: True)
ONE_NUMBER = Need("a single coefficient", lambda cell: cell.dimension == 1)
STANDARD_ERROR = Need(
    "a single coefficient, and a method that gives its standard error",
    lambda cell: cell.dimension == 1 and bool(np.sum(cell.se) > 0),
)
NULL_SCENARIO = Need(
    "a single coefficient, and a scenario that differs only by a true value of 0",
    lambda cell: cell.under_null is not None,
)


class Metric(NamedTuple):
    """A number that sums up the replications of one cell."""

    heading: str
    definition: str
    of_cell: Callable[["Cell"], Mean]
    needs: Need = ONE_NUMBER
    is_share: bool = False  # of the replications
    by_replication: Callable[["Cell"], Floats] | None = None  # if it is the mean of these


def share_and_error(flags: Floats) -> Mean:
    share = float(np.mean(flags))
    return share, float(np.sqrt(share * (1 - share) / len(flags)))


def mean_and_error(values: Floats) -> Mean:
    """Return the mean and its Monte Carlo standard error, which is NaN if a value is infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        return float(np.mean(values)), float(error)


def _mean(heading: str, definition: str, values: Callable[["Cell"], Floats]) -> Metric:
    return Metric(
        heading, definition, lambda cell: mean_and_error(values(cell)), by_replication=values
    )


def _share(
    heading: str, definition: str, flags: Callable[["Cell"], Floats], needs: Need = ONE_NUMBER
) -> Metric:
    return Metric(heading, definition, lambda c: share_and_error(flags(c)), needs, True, flags)


def _errors(cell: "Cell") -> Floats:
    return cell.estimate - cell.truth


def _scores(cell: "Cell") -> Floats:
    miss = np.maximum(cell.lower - cell.truth, 0) + np.maximum(cell.truth - cell.upper, 0)
    return cell.upper - cell.lower + 2 / (1 - cell.level) * miss


def _covers_without_bias(cell: "Cell") -> Floats:
    aim = cell.truth + _errors(cell).mean()
    return ((cell.lower <= aim) & (aim <= cell.upper)).astype(float)


def _root_mean_square(values: Floats) -> Mean:
    square, error = mean_and_error(values**2)
    return square**0.5, error / (2 * square**0.5) if square else error


def _empirical_se(cell: "Cell") -> Mean:
    if cell.reps < 2:
        return np.nan, np.nan
    spread = float(np.std(_errors(cell), ddof=1))
    return spread, spread / np.sqrt(2 * (cell.reps - 1))


def _relative_se_error(cell: "Cell") -> Mean:
    (model, of_model), (spread, of_spread) = _root_mean_square(cell.se), _empirical_se(cell)
    if not spread > 0:
        return np.nan, np.nan
    ratio = model / spread
    return 100 * (ratio - 1), 100 * ratio * float(np.hypot(of_model / model, of_spread / spread))


METRICS = {
    "coverage": _share(
        "AvgCov",
        "Coverage: the share of replications whose region holds the true value",
        lambda cell: cell.covered,
        NOTHING,
    ),
    "length": _mean(
        "AvgLen", "The mean length of the intervals", lambda cell: cell.upper - cell.lower
    ),
    "score": _mean(
        "AvgScore",
        "The mean of the length, plus 2 / (1 − level) times any distance by which it misses",
        _scores,
    ),
    "bias": _mean("Bias", "The mean of the estimate less the true value", _errors),
    "mse": _mean("MSE", "The mean squared error of the estimate", lambda c: _errors(c) ** 2),
    "rmse": Metric(
        "RMSE",
        "The root of the mean squared error of the estimate",
        lambda cell: _root_mean_square(_errors(cell)),
    ),
    "empirical_se": Metric(
        "EmpSE",
        "The standard deviation of the estimate, taken about each replication's true value",
        _empirical_se,
    ),
    "model_se": Metric(
        "ModSE",
        "The root of the mean squared standard error that the method gives",
        lambda cell: _root_mean_square(cell.se),
        STANDARD_ERROR,
    ),
    "relative_se_error": Metric(
        "SE error (%)",
        "The percentage by which the method's standard error exceeds the empirical one",
        _relative_se_error,
        STANDARD_ERROR,
    ),
    "bias_eliminated_coverage": _share(
        "BECov",
        "The share of intervals that hold the true value plus the bias",
        _covers_without_bias,
    ),
    "power": _share(
        "Power",
        "The share of intervals that exclude 0",
        lambda cell: ((cell.lower > 0) | (cell.upper < 0)).astype(float),
    ),
    "adjusted_power": Metric(
        "AdjPower",
        "The power once the intervals are scaled to have the right size at a true value of 0",
        adjusted_power,
        NULL_SCENARIO,
        is_share=True,
    ),
    "seconds": Metric(
        "Seconds", "The mean time of a call", lambda c: (c.seconds, c.seconds_error), NOTHING
    ),
}


def metric_named(name: str) -> Metric:
    if name not in METRICS:
        raise unknown("metric", name, METRICS)
    return METRICS[name]

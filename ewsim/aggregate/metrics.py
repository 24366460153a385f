"""The metrics: each one's name, heading, definition and function.

The Monte Carlo errors are those of Morris, White & Crowther (2019), where they give one. Theirs for
the empirical standard error assumes normal estimates, and ours does not.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.errors import unknown

BY_REPLICATION = ["truth", "estimate", "se", "lower", "upper", "covered", "data_signature"]
MOST_REPEATS = 0.1  # of the data sets; a few may coincide by chance if the data are discrete
RESAMPLES = 400
BLOCK_VALUES = 2**15  # which keeps a block of resamples in the cache
Mean = tuple[float, float]  # a value, and its Monte Carlo standard error


@dataclass(frozen=True, eq=False, kw_only=True)
class Replications:
    dimension: int = 1  # of the target
    level: float = 0.95
    # For each replication that gave a region, in its first coordinate; `covered` is joint.
    truth: Floats
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    covered: Floats
    rep: Ints
    data_signature: Floats = field(default_factory=lambda: np.empty(0))
    # Of the whole region. They are NaN in records from before format 5.
    region_width: Floats = field(default_factory=lambda: np.empty(0))
    excludes_zero: Floats = field(default_factory=lambda: np.empty(0))
    box_score: Floats = field(default_factory=lambda: np.empty(0))  # its coordinates' mean score
    tuning: Iterable[str] = ()  # as JSON
    failed_reps: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    left_out: int = 0  # of the failed ones: the method answered, but without this row
    seconds: float = np.nan  # a call
    seconds_error: float = np.nan
    under_null: "Replications | None" = None  # where only the true value differs, and is 0

    @property
    def reps(self) -> int:
        return len(self.covered)

    @property
    def failed(self) -> int:
        return len(self.failed_reps)

    @property
    def coverage_with_failures(self) -> float:
        """The coverage if each failed replication counts as a miss."""
        return float(self.covered.sum() / (self.reps + self.failed))

    @property
    def misses(self) -> int:
        """The number of misses, among which a failed replication counts."""
        return self.reps + self.failed - int(self.covered.sum())

    @property
    def has_width(self) -> bool:
        """Whether each region's width is known, and with it whether the region excludes 0."""
        return self.dimension == 1 or not np.isnan(self.region_width).any()

    @cached_property
    def repeats_its_data(self) -> bool:
        """Whether so many data sets are copies that no Monte Carlo error can be given."""
        is_signed = np.flatnonzero(~np.isnan(self.data_signature))
        count = repeats(self.data_signature[is_signed], self.estimate[is_signed])
        return count > MOST_REPEATS * self.reps


def repeats(signatures: Floats, estimates: Floats) -> int:
    """Count the replications that have the data of an earlier one.

    Signatures in single precision also coincide by chance, so there the estimates must too.
    """
    is_rough = (signatures == signatures.astype(np.float32)) & (signatures != signatures[:1]).any()
    keys = signatures + 1j * np.where(is_rough, np.nan_to_num(estimates), 0)
    return len(keys) - len(np.unique(keys))


def statistics(own: Replications) -> Floats:
    """Return the factor by which each interval must be scaled about its estimate to end at 0.

    For a normal or t interval this is the usual statistic, over the nominal critical value.
    """
    reach = np.where(own.estimate > 0, own.estimate - own.lower, own.upper - own.estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(own.estimate == 0, 0, np.abs(own.estimate) / np.maximum(reach, 0))


def adjusted_power(own: Replications) -> tuple[float, float]:
    """Return it with its Monte Carlo error, or NaN if the null has too few replications.

    The error is from resampling the replications of both scenarios together. So it includes that
    of the critical value, and allows for any data that the two share.
    """
    null = own.under_null
    assert null is not None
    order = np.argsort(statistics(null))
    under_null, null_reps, ours = statistics(null)[order], null.rep[order], statistics(own)

    def power(counts: Floats) -> Floats:
        """Return it for each row of `counts`, which says how often each replication is taken."""
        ranks, taken = np.cumsum(counts[:, null_reps], axis=1), counts[:, own.rep]
        total = ranks[:, -1:]
        wanted = np.minimum(np.ceil((total + 1) * own.level - 1e-9), total)
        critical = under_null[np.sum(ranks < wanted, axis=1)]
        return np.sum(taken * (ours > critical[:, None]), axis=1) / np.maximum(taken.sum(axis=1), 1)

    if (null.reps + 1) * (1 - own.level) < 1 - 1e-9:
        return np.nan, np.nan
    reps = int(1 + max(own.rep.max(), null.rep.max()))
    resampled = np.concatenate(list(map(power, _resamples(reps))))
    return float(power(np.ones((1, reps)))[0]), float(np.std(resampled, ddof=1))


def _resamples(reps: int) -> Iterator[Floats]:
    """Yield how often each replication is taken in each resample, a block of rows at a time."""
    rng, most_rows = np.random.default_rng(0), max(BLOCK_VALUES // reps, 1)
    for done in range(0, RESAMPLES, most_rows):
        rows = min(most_rows, RESAMPLES - done)
        drawn = rng.integers(reps, size=(rows, reps)) + reps * np.arange(rows)[:, None]
        yield np.bincount(drawn.ravel(), minlength=drawn.size).reshape(rows, reps).astype(float)


class Need(NamedTuple):
    """What a cell must have for a metric to be defined."""

    text: str
    is_met: Callable[[Replications], bool]


NOTHING = Need("nothing", lambda own: True)
ONE_NUMBER = Need("a single coefficient", lambda own: own.dimension == 1)
WIDTH = Need("a single coefficient, or records from ewsim 2.0 or later", lambda own: own.has_width)
STANDARD_ERROR = Need(
    "a single coefficient, and a method that gives its standard error",
    lambda own: own.dimension == 1 and bool(own.se.max(initial=0) > 0),
)
NULL_SCENARIO = Need(
    "a single coefficient, and a scenario that differs only by a true value of 0",
    lambda own: own.under_null is not None,
)


class Metric(NamedTuple):
    """A number that sums up the replications of one cell."""

    heading: str
    definition: str
    of_cell: Callable[[Replications], Mean]
    needs: Need = ONE_NUMBER
    is_share: bool = False  # of the replications
    by_replication: Callable[[Replications], Floats] | None = None  # if it is the mean of these

    def of(self, own: Replications) -> Mean:
        """Return its value and its error, which is NaN if the replications cannot give one."""
        with np.errstate(invalid="ignore", over="ignore"):
            value, error = self.of_cell(own)
        return value, np.nan if own.repeats_its_data else error


def share_and_error(flags: Floats) -> Mean:
    share = float(np.mean(flags))
    return share, float(np.sqrt(share * (1 - share) / len(flags))) if len(flags) > 1 else np.nan


def mean_and_error(values: Floats) -> Mean:
    """Return the mean and its Monte Carlo standard error, which is NaN if a value is infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        return float(np.mean(values)) if len(values) else np.nan, float(error)


def _mean(
    heading: str,
    definition: str,
    values: Callable[[Replications], Floats],
    needs: Need = ONE_NUMBER,
) -> Metric:
    return Metric(heading, definition, lambda c: mean_and_error(values(c)), needs, False, values)


def _share(
    heading: str, definition: str, flags: Callable[[Replications], Floats], needs: Need = ONE_NUMBER
) -> Metric:
    return Metric(heading, definition, lambda c: share_and_error(flags(c)), needs, True, flags)


def _errors(own: Replications) -> Floats:
    return own.estimate - own.truth


def interval_scores(truth: Floats, lower: Floats, upper: Floats, level: float | Floats) -> Floats:
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


def _scores(own: Replications) -> Floats:
    if own.dimension > 1:  # which only the ranking asks for
        return own.box_score
    return interval_scores(own.truth, own.lower, own.upper, own.level)


def _widths(own: Replications) -> Floats:
    return own.upper - own.lower if own.dimension == 1 else own.region_width


def _excludes_zero(own: Replications) -> Floats:
    if own.dimension > 1:
        return own.excludes_zero
    return ((own.lower > 0) | (own.upper < 0)).astype(float)


def _covers_without_bias(own: Replications) -> Floats:
    aim = own.truth + _errors(own).mean()
    return ((own.lower <= aim) & (aim <= own.upper)).astype(float)


def _root_mean_square(values: Floats) -> Mean:
    square, error = mean_and_error(values**2)
    return square**0.5, error / (2 * square**0.5) if square else error


def _empirical_se(own: Replications) -> Mean:
    if own.reps < 2:
        return np.nan, np.nan
    count, spread = own.reps, float(np.std(_errors(own), ddof=1))
    if not spread > 0:
        return spread, spread
    kurtosis = np.mean(((_errors(own) - _errors(own).mean()) / spread) ** 4)
    return spread, spread / 2 * float(np.sqrt((kurtosis - (count - 3) / (count - 1)) / count))


def _relative_se_error(own: Replications) -> Mean:
    """Its error is by the delta method, since an estimate and its standard error may be linked."""
    model, spread = _root_mean_square(own.se)[0], _empirical_se(own)[0]
    if not spread > 0:
        return np.nan, np.nan
    standardised, ratio = (_errors(own) - _errors(own).mean()) / spread, model / spread
    influences = ((own.se / model) ** 2 - standardised**2) / 2
    return 100 * (ratio - 1), 100 * ratio * mean_and_error(influences)[1]


METRICS = {
    "coverage": _share(
        "AvgCov",
        "The share of replications whose region holds the true value",
        lambda own: own.covered,
        NOTHING,
    ),
    "length": _mean(
        "AvgLen", "The mean length of the intervals", lambda own: own.upper - own.lower
    ),
    "width": _mean(
        "AvgWidth",
        "The mean of the q-th root of a region's volume, which for an interval is its length",
        _widths,
        WIDTH,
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
        lambda own: _root_mean_square(_errors(own)),
    ),
    "empirical_se": Metric(
        "EmpSE",
        "The standard deviation of the estimate, taken about each replication's true value",
        _empirical_se,
    ),
    "model_se": Metric(
        "ModSE",
        "The root of the mean squared standard error that the method gives",
        lambda own: _root_mean_square(own.se),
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
    "power": _share("Power", "The share of regions that exclude 0", _excludes_zero, WIDTH),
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

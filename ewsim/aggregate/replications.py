"""What one row of a method gave in one scenario, which is all that a metric sees."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ewsim.arrays import Floats, Ints

BY_REPLICATION = ["truth", "estimate", "se", "lower", "upper", "covered", "data_signature"]
MOST_REPEATS = 0.1  # of the data sets; a few may coincide by chance if the data are discrete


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

"""What one row of a method gave in one scenario, which is all that a metric sees."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ewsim.arrays import Floats, Ints

BY_REPLICATION = ["truth", "estimate", "se", "lower", "upper", "covered", "data_signature"]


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

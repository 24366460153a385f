"""Judging whether cells agree with the printed values that `published.py` has given them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, PrintedValue, as_frame
from ewsim.aggregate.differences import UNKNOWN, cause_of
from ewsim.aggregate.grouping import describe, grouped
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.summary import row

STANDARD_ERRORS = 3
LENGTH_SHARE = 0.05
MONTE_CARLO, ALLOWANCE = "monte_carlo_error", "length_allowance"


@dataclass(frozen=True)
class Verdict:
    """Whether a cell agrees with the printed one."""

    printed: PrintedValue
    z: float  # the difference, ours less printed, in standard errors of both
    passed_by: str  # MONTE_CARLO, ALLOWANCE, or empty
    cause: str = ""  # of a difference

    @property
    def agrees(self) -> bool:
        return bool(self.passed_by)


def judge(metric: str, printed: PrintedValue, value: float, mcse: float, reps: int) -> Verdict:
    """Decide whether a value agrees with the printed one.

    Both are Monte Carlo estimates, so they agree within three standard errors of their difference,
    beyond what rounding explains. Unless the printed value has its own error, its replications are
    taken to vary as ours do. A length also agrees within 5% of the printed one.
    """
    if reps == 0:
        return Verdict(printed, np.nan, "")
    deviation = mcse * np.sqrt(reps)
    if metric in METRICS and METRICS[metric].is_share:
        pooled = np.average([value, printed.value], weights=[reps, printed.reps]).clip(0.01, 0.99)
        # An estimated critical value adds to the binomial error.
        least = np.nan_to_num(deviation) if metric == "adjusted_power" else 0
        deviation = max(np.sqrt(pooled * (1 - pooled)), least)
    error, difference = deviation * np.sqrt(1 / reps + 1 / printed.reps), value - printed.value
    if printed.mcse is not None:
        error = np.hypot(np.nan_to_num(deviation) / np.sqrt(reps), printed.mcse)
    z = difference / error if error > 0 else np.nan
    unexplained = abs(difference) - printed.rounding
    if unexplained <= STANDARD_ERRORS * np.nan_to_num(error):
        return Verdict(printed, z, MONTE_CARLO)
    is_allowed = metric == "length" and unexplained <= LENGTH_SHARE * printed.value
    return Verdict(printed, z, ALLOWANCE if is_allowed else "")


def verdict(cell: Cell, metric: str) -> Verdict | None:
    """Judge a cell's metric, or return None if no value is printed for it."""
    if (printed := cell.printed.get(metric)) is None:
        return None
    value, mcse = cell.mean_and_error(metric)
    found = judge(metric, printed, value, mcse, cell.reps)
    if found.agrees:
        return found
    cause = UNKNOWN if printed.source else cause_of(cell, metric, value > printed.value)
    return replace(found, cause=cause)


def comparison(cells: list[Cell]) -> pd.DataFrame:
    """Return the rows of `comparison.csv`, one for each printed value."""
    rows = [
        (
            cell,
            row(cell, metric, *cell.mean_and_error(metric))
            | {"printed": found.printed.value, "z": found.z}
            | {"verdict": "agrees" if found.agrees else "differs"}
            | {"passed_by": found.passed_by, "cause": found.cause}
            | {"printed_rounding": found.printed.rounding, "printed_reps": found.printed.reps}
            | ({} if found.printed.mcse is None else {"printed_mcse": found.printed.mcse}),
        )
        for cell in cells
        for metric in cell.printed
        if (found := verdict(cell, metric))
    ]
    return as_frame(cells, rows)


@dataclass(frozen=True)
class Agreement:
    """How many of a group of cells agree with the paper."""

    name: str
    cells: int
    agreeing: int
    strictly: int  # within Monte Carlo error alone
    fewest_reps: int

    @classmethod
    def of(cls, name: str, compared: pd.DataFrame) -> "Agreement":
        agreeing, strictly = compared["verdict"] == "agrees", compared["passed_by"] == MONTE_CARLO
        return cls(
            name,
            len(compared),
            int(agreeing.sum()),
            int(strictly.sum()),
            int(compared["reps"].min()),
        )

    def __str__(self) -> str:
        return (
            f"{self.agreeing:,} of {self.cells:,} cells ({self.agreeing / self.cells:.1%}) "
            "agree with the "
            f"paper with the 5% allowance on lengths, and {self.strictly:,} "
            f"({self.strictly / self.cells:.1%}) within Monte Carlo error alone"
        )


def by_swept_keys(cells: list[Cell]) -> dict[str, pd.DataFrame]:
    """Return the comparison at each point of a sweep, so that no printed cell counts twice."""
    points = grouped(cells, lambda cell: describe(cell, cell.swept))
    return {name: rows for name, own in points.items() if len(rows := comparison(own))}

"""Comparing cells with the paper's printed ones. Nothing else reads the printed numbers."""

import csv
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, as_frame
from ewsim.aggregate.differences import cause_of
from ewsim.aggregate.grouping import describe, grouped
from ewsim.aggregate.summary import row
from ewsim.config.schema import PAPER_FACTORS
from ewsim.text import format_value

PRINTED_REPS = 500
STANDARD_ERRORS = 3
LENGTH_SHARE = 0.05
MONTE_CARLO, ALLOWANCE = "monte_carlo_error", "length_allowance"


@dataclass(frozen=True)
class Verdict:
    """Whether a cell agrees with the printed one."""

    printed: float
    z: float  # the difference, ours less printed, in standard errors of both
    passed_by: str  # MONTE_CARLO, ALLOWANCE, or empty
    cause: str = ""  # of a difference

    @property
    def agrees(self) -> bool:
        return bool(self.passed_by)


def judge(metric: str, printed: float, value: float, mcse: float, reps: int) -> Verdict:
    """Decide whether a value agrees with the printed one.

    Both are Monte Carlo estimates, so they agree within three standard errors of their difference.
    A length also agrees within 5% of the printed one.
    """
    if reps == 0:
        return Verdict(printed, np.nan, "")
    if metric == "coverage":
        pooled = np.clip(
            (reps * value + PRINTED_REPS * printed) / (reps + PRINTED_REPS), 0.01, 0.99
        )
        deviation, allowance = np.sqrt(pooled * (1 - pooled)), 0.0
    else:
        deviation, allowance = mcse * np.sqrt(reps), LENGTH_SHARE * printed
    error, difference = deviation * np.sqrt(1 / reps + 1 / PRINTED_REPS), value - printed
    z = difference / error if error > 0 else np.nan
    if abs(z) <= STANDARD_ERRORS or difference == 0:
        return Verdict(printed, z, MONTE_CARLO)
    return Verdict(printed, z, ALLOWANCE if abs(difference) <= allowance else "")


def verdict(cell: Cell, metric: str) -> Verdict | None:
    """Judge a cell's metric, or return None if the paper prints no such cell."""
    factors = (format_value(cell.factors.get(name)) for name in PAPER_FACTORS)
    printed = _printed().get((cell.table, *factors, cell.label, metric))
    if printed is None:
        return None
    value, mcse = cell.mean_and_error(metric)
    found = judge(metric, printed, value, mcse, cell.reps)
    return found if found.agrees else replace(found, cause=cause_of(cell, metric, value > printed))


def comparison(cells: list[Cell]) -> pd.DataFrame:
    """Return the rows of `comparison.csv`, one for each cell that the paper prints."""
    rows = [
        (
            cell,
            row(cell, metric, *cell.mean_and_error(metric))
            | {"printed": found.printed, "z": found.z}
            | {"verdict": "agrees" if found.agrees else "differs"}
            | {"passed_by": found.passed_by, "cause": found.cause},
        )
        for cell in cells
        for metric in cell.metrics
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


@cache
def _printed() -> dict[tuple[str, ...], float]:
    lines = resources.files("ewsim.aggregate").joinpath("published.csv").read_text().splitlines()
    keys = ["table", *PAPER_FACTORS, "method", "metric"]
    return {
        tuple(line[key] for key in keys): float(line["value"]) for line in csv.DictReader(lines)
    }

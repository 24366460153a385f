"""Our cells against the printed ones. This is the only reader of the paper's numbers."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd

from ewsim.report.cells import Cell, as_frame
from ewsim.report.summary import row
from ewsim.study.columns import PAPER_FACTORS
from ewsim.study.plan import spelling

PRINTED_REPS = 500
STANDARD_ERRORS = 3
LENGTH_SHARE = 0.05


@dataclass(frozen=True)
class Verdict:
    printed: float
    z: float  # the difference, ours less printed, in standard errors of both
    agrees: bool


def judge(metric: str, printed: float, value: float, mcse: float, reps: int) -> Verdict:
    """Both sides are Monte Carlo estimates, so they agree within three joint standard errors.

    A length also agrees within 5% of the printed one.
    """
    if reps == 0:
        return Verdict(printed, np.nan, False)
    if metric == "coverage":
        pooled = np.clip(
            (reps * value + PRINTED_REPS * printed) / (reps + PRINTED_REPS), 0.01, 0.99
        )
        deviation, allowance = np.sqrt(pooled * (1 - pooled)), 0.0
    else:
        deviation, allowance = mcse * np.sqrt(reps), LENGTH_SHARE * printed
    error, difference = deviation * np.sqrt(1 / reps + 1 / PRINTED_REPS), value - printed
    z = difference / error if error > 0 else np.nan
    return Verdict(printed, z, bool(abs(z) <= STANDARD_ERRORS or abs(difference) <= allowance))


def verdict(cell: Cell, metric: str) -> Verdict | None:
    """None if the paper prints no such cell."""
    factors = (spelling(cell.factors.get(name)) for name in PAPER_FACTORS)
    printed = _printed().get((cell.table, *factors, cell.label, metric))
    if printed is None:
        return None
    return judge(metric, printed, *cell.mean_and_error(metric), cell.reps)


def comparison(cells: list[Cell]) -> pd.DataFrame:
    """A row for each cell that the paper prints."""
    rows = [
        (
            cell,
            row(cell, metric, *cell.mean_and_error(metric))
            | {"printed": found.printed, "z": found.z}
            | {"verdict": "agrees" if found.agrees else "differs"},
        )
        for cell in cells
        for metric in cell.metrics
        if (found := verdict(cell, metric))
    ]
    return as_frame(cells, rows)


@cache
def _printed() -> dict[tuple[str, ...], float]:
    lines = resources.files("ewsim.report").joinpath("published.csv").read_text().splitlines()
    keys = ["table", *PAPER_FACTORS, "method", "metric"]
    return {
        tuple(line[key] for key in keys): float(line["value"]) for line in csv.DictReader(lines)
    }

"""Judging whether cells agree with their printed values, and naming the cause if they do not.

docs/evidence/reproduction.md has the evidence for the causes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, PrintedValue, as_frame
from ewsim.aggregate.grouping import grouped
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.naming import describe
from ewsim.aggregate.summary import row
from ewsim.data import BETA

UNKNOWN = "unknown"
STANDARD_ERRORS = 3
LENGTH_SHARE = 0.05
MONTE_CARLO, ALLOWANCE = "monte_carlo_error", "length_allowance"


class Cause(NamedTuple):
    text: str
    fits: Callable[[SimpleNamespace], bool]


CAUSES = {
    # A switch is at the paper's word, which the printed numbers do not follow.
    "dml_variance": Cause(
        "This run has DML's textbook variance. The printed rows behave as if a sign in it "
        "were flipped.",
        lambda c: c.method == "dml" and c.settings.get("variance") != "flipped",
    ),
    "noise_scale": Cause(
        "The printed SL and CHIVE intervals behave as if a standard deviation stood for the "
        "variance.",
        lambda c: c.settings.get("noise_scale") == "variance",
    ),
    "divisor": Cause(
        "This run divides sums of squares by n. The printed numbers behave as if by n less "
        "the model's size.",
        lambda c: c.settings.get("noise_divisor") == "n" and (c.method == "ew" or c.target != BETA),
    ),
    "decay_rule": Cause(
        "With correlated columns, the printed numbers imply coefficients that decay faster "
        "than the text says.",
        lambda c: c.rho > 0 and c.settings.get("decay_rule") == "tail",
    ),
    "distributions": Cause(
        "The printed e and t tables behave as if the design came from a Gaussian copula, "
        "with Gaussian noise.",
        lambda c: c.dist != "z" and c.settings.get("construction") == "factor",
    ),
    "extra_x_variance": Cause(
        "At SNR_X = 1000 and ρ = 0.8, the printed numbers imply more noise in X than the "
        "text gives it.",
        lambda c: (
            c.is_corner and c.method in ("dla", "silm") and not c.settings.get("extra_x_variance")
        ),
    ),
    "silm_penalty": Cause(
        "With independent columns, the printed SILM lengths imply a larger nodewise penalty "
        "than R's rule gives.",
        lambda c: c.method == "silm" and c.rho == 0 and c.settings.get("largest_share", 1) == 1,
    ),
    # What is left under the published reading.
    "inexact_x_variance": Cause(
        "At SNR_X = 1000 and ρ = 0.8, one fitted variance of X's extra noise does not suit "
        "every method, s and distribution.",
        lambda c: c.is_corner and c.method in ("dla", "silm", "dml"),
    ),
    "inexact_dml_variance": Cause(
        "DML's flipped variance fits the printed rows better than the other forms tried, but "
        "not exactly.",
        lambda c: c.method == "dml",
    ),
    "unknown_ew_lengths": Cause(
        "No cause is known. EW's lengths differ in a pattern, being short at ρ = 0.8, and no "
        "tuning grid that was tried mends it.",
        lambda c: c.method == "ew" and c.target == BETA and c.metric == "length",
    ),
    "unknown_ew_coverage": Cause(
        "No cause is known. With three coefficients and independent columns, EW tends to "
        "cover more often here than in print.",
        lambda c: c.method == "ew" and c.target == BETA and c.q > 1 and c.rho == 0 and c.is_higher,
    ),
}
CAUSE_TEXTS = {name: cause.text for name, cause in CAUSES.items()} | {
    UNKNOWN: "No cause is known. About 3 cells in 1,000 differ by chance alone."
}


def cause_of(cell: Cell, metric: str, is_higher: bool) -> str:
    """Return the name of the first cause that fits the cell."""
    scenario, method = cell.entry.scenario, cell.entry.method
    facts = SimpleNamespace(
        **scenario.factors,
        method=method.path,
        settings=scenario.switches | method.settings,
        target=cell.target,
        metric=metric,
        is_higher=is_higher,
        is_corner=scenario.factors.get("snr_x") == 1000 and scenario.factors["rho"] > 0,
    )
    return next((name for name, cause in CAUSES.items() if cause.fits(facts)), UNKNOWN)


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

"""The sentences that end a result: what to report, what it assumes, and how to change that."""

from collections.abc import Callable, Iterator, Set

import numpy as np
import pandas as pd

from ewsim.fitting.columns import SECOND_ENDS
from ewsim.region import LEAST_SQUARES, MIXED_MODEL, SPARSITY, UNCORRELATED_COLUMNS
from ewsim.text import listed

Spelling = Callable[[str, str], str]  # of a keyword with its value, in Python or for the command
_ASSUMPTIONS = {
    SPARSITY: "that few columns matter",
    LEAST_SQUARES: "the linear model, but no sparsity",
    MIXED_MODEL: "a few large effects beside many small, random ones",
    UNCORRELATED_COLUMNS: "that the columns are uncorrelated",
}


def advice(
    table: pd.DataFrame, undeclared: Set[str], can_use_mixed: bool, spelled: Spelling
) -> Iterator[str]:
    """Yield what a user must know to report these intervals. Each text begins a line.

    Nothing is said about what the `undeclared` methods assume.
    """
    rows = table.dropna(subset="estimate")
    rows = rows.assign(rests_on=rows["rests_on"].mask(rows["method"].isin(undeclared)))
    second = rows.dropna(subset=SECOND_ENDS)
    disagreements = list(_disagreements(second))
    yield " ".join(_assumptions(rows, is_disputed=bool(disagreements)))
    mixed = f"use {spelled('method', 'ew_mixed')}, with no other method's settings"
    if len(second):
        yield f"The interval without sparsity assumes {_ASSUMPTIONS[MIXED_MODEL]}."
        yield from disagreements or ["It agrees: it says the same of 0, and holds the estimate."]
        if MIXED_MODEL not in set(rows["rests_on"]):
            yield f"For the interval without sparsity alone, from more chains, {mixed}."
    elif can_use_mixed and set(rows["rests_on"]) <= {SPARSITY, UNCORRELATED_COLUMNS}:
        yield f"For an interval without that assumption, {mixed}."
    if is_least_squares(rows).any():
        yield (
            "EW_joint = OLS means that there are few enough columns for least squares on all. "
            f"To select among them, use {spelled('least_squares', 'never')}."
        )


def is_least_squares(table: pd.DataFrame) -> pd.Series:
    """Mark the rows in which `ew_joint` has not had to choose columns."""
    return (table["method"] == "EW_joint") & (table["rests_on"] == LEAST_SQUARES)


def _assumptions(rows: pd.DataFrame, is_disputed: bool) -> Iterator[str]:
    groups = [
        (list(own.unique()), _ASSUMPTIONS.get(str(rests_on), rests_on))
        for rests_on, own in rows.groupby("rests_on", sort=False)["method"]
    ]
    if rows["method"].nunique() > 1:
        yield "Report the row that you chose beforehand, and say if another disagrees."
    elif len(groups) <= 1 and not is_disputed:
        clause = f", which assumes {groups[0][1]}" if groups else ""
        yield f"Report the interval of {rows['method'].iloc[0]}{clause}."
        return
    for (*others, last), assumption in groups:
        subject = f"{listed(others)} and {last} assume" if others else f"{last} assumes"
        yield f"{subject} {assumption}."


def _disagreements(rows: pd.DataFrame) -> Iterator[str]:
    """Say where the second interval differs from the first about 0, or lacks its estimate."""
    lower, upper = (rows[name] for name in SECOND_ENDS)
    first, second = _side(rows["lower"], rows["upper"]), _side(lower, upper)
    holds, same_about_0 = rows["estimate"].between(lower, upper), (first == 0) == (second == 0)
    findings = {
        "the interval excludes 0 only if few columns confound": (first != 0) & (second == 0),
        "only the interval without sparsity excludes 0": (first == 0) & (second != 0),
        "the interval without sparsity excludes the estimate": ~holds & same_about_0,
    }
    for text, is_so in findings.items():
        if is_so.any():
            yield f"For {listed(list(map(repr, rows['name'][is_so])))}, {text}, so report both."


def _side(lower: pd.Series, upper: pd.Series) -> np.ndarray:
    """Return 1 for an interval above 0, -1 for one below it, and otherwise 0."""
    return np.select([lower > 0, upper < 0], [1, -1], 0)

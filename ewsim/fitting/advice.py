"""The sentences that end a result: what to report, what it assumes, and how to change that."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ewsim.datafiles.names import listed
from ewsim.fitting.columns import SECOND_ENDS
from ewsim.region import LEAST_SQUARES, MIXED_MODEL, SPARSITY, UNCORRELATED_COLUMNS

Spelling = Callable[[str, str], str]  # of a keyword with its value, in Python or for the command
_ASSUMPTIONS = {
    SPARSITY: "that few columns matter",
    LEAST_SQUARES: "only the linear model",
    MIXED_MODEL: "a few large effects beside many small, random ones",
    UNCORRELATED_COLUMNS: "that the columns are uncorrelated",
}


def advice(table: pd.DataFrame, can_use_mixed: bool, spelled: Spelling) -> Iterator[str]:
    """Yield what a user must know to report these intervals. Each text begins a line."""
    rows = table.dropna(subset="estimate")
    yield " ".join(_assumptions(rows))
    if len(second := rows.dropna(subset=SECOND_ENDS)):
        yield from _on_the_second_interval(second)
        yield f"To report that one instead, use {spelled('method', 'ew_mixed')}."
    elif can_use_mixed and set(rows["rests_on"]) <= {SPARSITY, UNCORRELATED_COLUMNS}:
        yield f"For an interval without that assumption, use {spelled('method', 'ew_mixed')}."
    if is_least_squares(rows).any():
        yield (
            "EW_joint = OLS means that there are few enough columns for least squares on all. "
            f"To select among them, use {spelled('least_squares', 'never')}."
        )


def is_least_squares(table: pd.DataFrame) -> pd.Series:
    """Mark the rows in which `ew_joint` has not had to choose columns."""
    return (table["method"] == "EW_joint") & (table["rests_on"] == LEAST_SQUARES)


def _assumptions(rows: pd.DataFrame) -> Iterator[str]:
    groups = [
        (list(own.unique()), _ASSUMPTIONS.get(str(rests_on), rests_on))
        for rests_on, own in rows.groupby("rests_on", sort=False)["method"]
    ]
    if len(groups) == 1 and rows["method"].nunique() == 1:
        (method,), assumption = groups[0]
        yield f"Report the interval of {method}, which assumes {assumption}."
        return
    yield "Report the method that you chose beforehand, and say if another disagrees."
    for methods, assumption in groups:
        yield f"{listed(methods)} {'assume' if methods[1:] else 'assumes'} {assumption}."


def _on_the_second_interval(rows: pd.DataFrame) -> Iterator[str]:
    """Two intervals agree if they say the same of 0, and the second holds the first's estimate."""
    lower, upper = (rows[name] for name in SECOND_ENDS)
    first_side, second_side = _side(rows["lower"], rows["upper"]), _side(lower, upper)
    agrees = (first_side == second_side) & rows["estimate"].between(lower, upper)
    needs_sparsity = (first_side != 0) & (second_side == 0)
    if agrees.all():
        yield "The interval without sparsity agrees with EW_joint's."
    if needs_sparsity.any():
        yield (
            f"For {_names(rows[needs_sparsity])}, the interval excludes 0 only if few columns "
            "confound: the one without sparsity includes it. So report both."
        )
    if len(others := rows[~agrees & ~needs_sparsity]):
        yield f"For {_names(others)}, the interval without sparsity disagrees, so report both."


def _side(lower: pd.Series, upper: pd.Series) -> np.ndarray:
    """Return 1 for an interval above 0, -1 for one below it, and otherwise 0."""
    return np.select([lower > 0, upper < 0], [1, -1], 0)


def _names(rows: pd.DataFrame) -> str:
    return listed(list(map(repr, rows["name"])))

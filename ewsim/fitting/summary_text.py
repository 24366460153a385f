"""The result of `infer` as text: its table, what to report, and what that assumes."""

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Set
from typing import Any

import numpy as np
import pandas as pd

from ewsim.fitting.p_values import survives_adjustment
from ewsim.fitting.rows import SECOND_ENDS
from ewsim.region import LEAST_SQUARES, MIXED_MODEL, SPARSITY, UNCORRELATED_COLUMNS
from ewsim.text import aligned, counted, listed, single_line

MANY_COLUMNS, STRONGEST, MOST_CONTROLS = 10, 5, 6
USUAL_SHARE = 0.5  # of the models, from which a control is named
WIDTH = 100  # characters
_PRINTED = "name method estimate se lower upper p_value p_adjusted robustness".split()
_ROBUSTNESS = (
    "robustness: the share of the unexplained variance, in both the column and the response,\n"
    "that missed confounders must explain to carry the interval to zero."
)
Spelling = Callable[[str, str], str]  # of a keyword with its value, in Python or for the command
_ASSUMPTIONS = {
    SPARSITY: "that few columns matter",
    LEAST_SQUARES: "the linear model, but no sparsity",
    MIXED_MODEL: "a few large effects beside many small, random ones",
    UNCORRELATED_COLUMNS: "that the columns are uncorrelated",
}


def paragraphs(
    table: pd.DataFrame,
    controls: pd.DataFrame,
    advice: Iterable[str],
    level: float,
    is_screen: bool,
) -> Iterator[str]:
    """Yield the table and what is said about it. A screen of columns ends with its discoveries."""
    is_screen = is_screen or table["name"].nunique() > MANY_COLUMNS
    yield _as_text(table)
    if table["robustness"].notna().any():
        yield _ROBUSTNESS
    if not is_screen:
        yield "\n".join(_controls(controls))
    yield "\n".join(textwrap.fill(single_line(text), WIDTH) for text in advice)
    if is_screen:
        for label, own in table.groupby("method", sort=False):
            yield _discoveries(str(label), own.dropna(subset="estimate"), level)


def _as_text(table: pd.DataFrame) -> str:
    """Lay out the columns that hold something, with a second interval under its first."""
    columns = [name for name in _PRINTED if name in table and table[name].notna().any()]
    labelled = table.assign(method=table["method"].mask(is_least_squares(table), "EW_joint = OLS"))
    lines = [columns]
    for row in labelled.to_dict("records"):
        lines.append(_texts(row, columns))
        lower, upper = (row.get(name) for name in SECOND_ENDS)
        if pd.notna(lower):
            second = {"name": "", "method": "without sparsity", "lower": lower, "upper": upper}
            lines.append(_texts(second, columns))
    return aligned(lines, left=2)


def _texts(row: dict[Any, Any], columns: list[str]) -> list[str]:
    """Spell a row's numbers to four digits, or with as many as tell an interval's ends apart."""
    size, length = max(abs(row["lower"]), abs(row["upper"])), row["upper"] - row["lower"]
    needed = math.ceil(math.log10(size / length)) + 2 if 0 < length < math.inf else 0
    digits = dict.fromkeys(("estimate", "lower", "upper"), min(max(needed, 4), 15))

    def text(column: str) -> str:
        value = row.get(column)
        if column in ("name", "method"):
            return str(value)
        return "" if pd.isna(value) else f"{value:.{digits.get(column, 3)}g}"

    return list(map(text, columns))


def _controls(controls: pd.DataFrame) -> Iterator[str]:
    for (name, method), own in controls.groupby(["name", "method"], sort=False):
        usual = own[own["share"] >= USUAL_SHARE]
        texts = [
            f"{control} ({share:.0%})" if share < 0.995 else control
            for control, share in zip(usual["control"], usual["share"], strict=True)
        ]
        chosen = listed(texts, MOST_CONTROLS) or "none"
        yield single_line(f"Controls in most of {method}'s models for {name!r}: {chosen}")


def _discoveries(label: str, rows: pd.DataFrame, level: float) -> str:
    alpha, tested = 1 - level, counted(len(rows), "column")
    if "p_adjusted" in rows:
        count = survives_adjustment(rows, level).sum()
        sentence = f"{count:,} of {tested}, with an adjusted p-value under {alpha:.3g}."
    else:
        count = ((rows["lower"] > 0) | (rows["upper"] < 0)).sum()
        sentence = (
            f"{count:,} of {tested}, before any adjustment; with no effects at all, about "
            f"{alpha * len(rows):.3g} intervals would exclude 0."
        )
    # How far its interval is from 0 orders the rows that have no p-value, or the same.
    distance = -(rows["lower"] + rows["upper"]).abs() / (rows["upper"] - rows["lower"])
    order = rows.assign(distance=distance).sort_values(["p_value", "distance"]).index
    strongest = _as_text(rows.loc[order[:STRONGEST]])
    heading = textwrap.fill(f"Discoveries by {label}: {sentence}", WIDTH)
    return f"{heading}\nThe top rows, discoveries or not:\n{strongest}"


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

"""The result of `infer` as text."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from ewsim.fitting.advice import is_least_squares
from ewsim.fitting.columns import SECOND_ENDS
from ewsim.fitting.p_values import survives_adjustment
from ewsim.text import aligned, counted, listed, single_line

MANY_COLUMNS, STRONGEST, MOST_CONTROLS = 10, 5, 6
USUAL_SHARE = 0.5  # of the models, from which a control is named
WIDTH = 100  # characters
_PRINTED = "name method estimate se lower upper p_value p_adjusted robustness".split()
_ROBUSTNESS = (
    "robustness: the share of the unexplained variance, in both the column and the response,\n"
    "that missed confounders must explain to carry the interval to zero."
)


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

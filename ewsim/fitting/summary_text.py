"""The result of `infer` as text."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ewsim.datafiles.names import listed
from ewsim.region import LEAST_SQUARES
from ewsim.text import aligned, counted, single_line

MANY_COLUMNS, STRONGEST, MOST_CONTROLS = 10, 5, 6
USUAL_SHARE = 0.5  # of the models, from which a control is named
_SECOND = ["lower_without_sparsity", "upper_without_sparsity"]
_ROBUSTNESS = (
    "robustness: the share of what the model leaves of the column, and of the response,\n"
    "that missed confounders must explain to carry the interval to zero."
)


def paragraphs(
    table: pd.DataFrame, controls: pd.DataFrame, level: float, is_screen: bool
) -> Iterator[str]:
    """Yield the table and what is said about it. A screen of columns ends with its discoveries."""
    empty = [
        name
        for name in ("robustness", "dof", *_SECOND)
        if name in table and table[name].isna().all()
    ]
    shown = table.drop(columns=empty)
    yield _as_text(shown)
    if "robustness" in shown:
        yield _ROBUSTNESS
    if not (is_screen := is_screen or table["name"].nunique() > MANY_COLUMNS):
        yield "\n".join(_controls(controls))
    if _SECOND[0] in shown:
        lower, upper = (table[name] for name in _SECOND)
        rests_on_it = ((table["lower"] > 0) | (table["upper"] < 0)) & (lower <= 0) & (upper >= 0)
        if names := list(map(repr, table["name"][rests_on_it])):
            yield (
                f"For {listed(names)}, the interval excludes 0 only if few columns confound: "
                "the one without sparsity includes it."
            )
    for label, own in shown.groupby("method", sort=False) if is_screen else ():
        yield _discoveries(str(label), own.dropna(subset="estimate"), level)


def _as_text(table: pd.DataFrame) -> str:
    return aligned([list(table), *map(_texts, table.to_dict("records"))], left=2)


def _texts(row: dict[Any, Any]) -> list[Any]:
    """Spell a row's numbers to four digits, or with as many as tell an interval's ends apart."""
    size, length = max(abs(row["lower"]), abs(row["upper"])), row["upper"] - row["lower"]
    needed = math.ceil(math.log10(size / length)) + 2 if 0 < length < math.inf else 0
    digits = dict.fromkeys(("estimate", "lower", "upper", *_SECOND), min(max(needed, 4), 15))
    if (row["method"], row["rests_on"]) == ("EW_joint", LEAST_SQUARES):
        row = row | {"method": "EW_joint = OLS"}

    def text(column: str, value: Any) -> Any:
        if column == "name" or isinstance(value, str):
            return value
        if pd.isna(value):
            return ""
        return f"{value:.1f}" if column == "dof" else f"{value:.{digits.get(column, 4)}g}"

    return [text(column, value) for column, value in row.items()]


def _controls(controls: pd.DataFrame) -> Iterator[str]:
    for (name, method), own in controls.groupby(["name", "method"], sort=False):
        usual = own[own["share"] >= USUAL_SHARE]
        texts = [
            f"{control}" + f" ({share:.0%})" * (share < 1)
            for control, share in zip(usual["control"], usual["share"], strict=True)
        ]
        chosen = listed(texts, MOST_CONTROLS) or "none in most of its models"
        yield single_line(f"Controls that {method} chose for {name!r}: {chosen}")


def _discoveries(label: str, rows: pd.DataFrame, level: float) -> str:
    alpha, tested = 1 - level, counted(len(rows), "column")
    if "p_adjusted" in rows:
        count = (rows["p_adjusted"] < alpha).sum()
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
    return f"Discoveries by {label}: {sentence} The strongest:\n{strongest}"

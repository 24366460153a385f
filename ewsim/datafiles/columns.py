"""What one column of a table holds: numbers, a factor, or something that is no covariate."""

import math
import numbers
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ewsim.arrays import Floats
from ewsim.datafiles import numerals
from ewsim.datafiles.names import clean, named_rows
from ewsim.datafiles.numerals import MISSING, MISSING_AMONG_NUMBERS, Text, parse_number
from ewsim.errors import InputError
from ewsim.notices import notify

TEXT_SHARE = 0.75  # a column with at least this share of text is text; with less it has typos
DISTINCT_SHARE = 0.75  # text with more distinct values than this is IDs or free text
_DATE_OR_TIME = re.compile(r"(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?:\d\d)(\b|T)")
_DURATION = re.compile(r"(-?\d+ days?,? \+?)?\d+:\d\d:\d\d(\.\d+)?")
_SPELLINGS_OF_BITS = ({"true", "t", "false", "f"}, {"yes", "y", "no", "n"})
_TRUTH = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}


class Column(NamedTuple):
    """A column's kind, and its values as numbers."""

    kind: Literal["numbers", "factor", "labels", "dates", "empty"]
    values: Floats  # for text, positions in `levels`; NaN where missing
    levels: tuple[str, ...] = ()
    missing_mark: str = ""  # text such as NA that was taken for missing, and may be a level


def interpret(name: Hashable, series: pd.Series, *, as_factor: bool, na_level: bool) -> Column:
    """Decide what a column holds, and convert it.

    With `na_level`, text such as NA is a factor's level, and only an empty cell is missing.
    """
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = np.where(series.cat.codes < 0, np.nan, series.cat.codes)
        levels = tuple(map(_spelled, series.cat.categories))
        return _factor(codes, levels, is_declared=as_factor or len(levels) < len(series))
    typed = series.astype(object).where(series.notna(), None).tolist()
    if as_factor:
        return _as_levels(typed, na_level, is_declared=True)
    cells = _as_cells(name, typed)
    present = [cell for cell in cells if cell is not None]
    texts = [cell for cell in present if isinstance(cell, Text)]
    words = [text for text in texts if text.casefold() not in MISSING_AMONG_NUMBERS]
    if not present:
        return Column("empty", np.full(len(cells), np.nan))
    if len(words) == len(present) and _are_durations(words):
        notify(f"note: {name!r} holds durations, which are counted in days")
        durations = pd.to_timedelta([cell and str(cell) for cell in cells])  # no Text, for pandas 2
        return Column("numbers", (durations / timedelta(days=1)).to_numpy())
    if words and _are_bits(present) and not (na_level and any(map(_is_marked_missing, typed))):
        return Column("numbers", np.array([_as_number(cell) for cell in cells]))
    if len(words) >= TEXT_SHARE * (len(words) + len(present) - len(texts)):
        as_levels = _as_levels(typed, na_level, is_declared=False)
        return _from_text(name, series.index, cells, words, as_levels) if words else as_levels
    if words:
        row = named_rows(series.index[[cells.index(words[0])]])
        raise InputError(
            f"column {name!r}, {row}: {words[0][:40]!r} is not a number; "
            "if the column holds levels, name it in `factor`"
        )
    return Column("numbers", np.array([_as_number(cell) for cell in cells]))


def _from_text(
    name: Hashable, rows: pd.Index, cells: list[Any], words: list[Text], column: Column
) -> Column:
    """Read a column of text as numbers with a unit, a factor, dates or labels.

    `column` is the same text as levels. A measurement with a typo is refused, or it would pass for
    an ID and be left out.
    """
    found = numerals.amounts(words, words[0].mark)
    if found and not any(isinstance(cell, float) and cell != 0 for cell in cells):
        notify(f"note: {name!r} is read as numbers: {words[0]!r} as {found[words[0]]:.15g}")
        return Column("numbers", np.array([found.get(cell, _as_number(cell)) for cell in cells]))
    if column.kind == "factor":
        return column
    if unit := numerals.usual_unit(words):
        others = [cell for cell in cells if cell and numerals.unit_of(str(cell)) != unit]
        odd = next((cell for cell in others if cell not in MISSING_AMONG_NUMBERS), words[0])
        raise InputError(
            f"column {name!r}, {named_rows(rows[[cells.index(odd)]])}: {_spelled(odd)[:40]!r} is "
            f"not a number in {unit} like the others; correct it, or name the column in `ignore`"
        )
    return column._replace(kind="dates") if all(map(_DATE_OR_TIME.match, words)) else column


def _as_levels(typed: list[Any], na_level: bool, is_declared: bool) -> Column:
    """Read each cell as the name of a level, comparing the cells as text."""
    marks = set() if na_level else set(filter(_is_marked_missing, typed))
    labels = [
        "" if _is_absent(cell) or (marks and _is_marked_missing(cell)) else _spelled(cell)
        for cell in typed
    ]
    ordered = sorted(set(labels) - {""}, key=_level_order)
    is_yes_or_no = len(ordered) == 2 and _are_bits(ordered)
    places = {label: _as_number(label) if is_yes_or_no else i for i, label in enumerate(ordered)}
    codes = np.array([places.get(label, np.nan) for label in labels], float)
    column = (
        Column("numbers", codes) if is_yes_or_no else _factor(codes, tuple(ordered), is_declared)
    )
    return (
        column._replace(missing_mark=clean(min(marks, default="")))
        if ordered
        else Column("empty", codes)
    )


def _level_order(label: str) -> tuple[bool, float, str]:
    """The sort key of levels: numbers by size, and then text."""
    number = parse_number(label, "," if "," in label else ".")
    return math.isnan(number), 0.0 if math.isnan(number) else number, label


def _is_absent(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and not math.isfinite(cell))


def _is_marked_missing(cell: Any) -> bool:
    return isinstance(cell, str) and clean(cell).casefold() in MISSING - {""}


def _as_cells(name: Hashable, typed: list[Any]) -> list[Any]:
    """Convert each cell to a float, to `Text` if it is no number, or to None if it is missing."""
    unread = [cell for cell in typed if isinstance(cell, str) and not isinstance(cell, Text)]
    mark = numerals.column_marks({name: unread}, None, "", "")[name]
    return [_cell(cell, getattr(cell, "mark", mark)) for cell in typed]


def _cell(cell: Any, mark: str) -> float | Text | None:
    if cell is None:
        return None
    if isinstance(cell, timedelta | np.timedelta64):
        cell = pd.Timedelta(cell)
    elif isinstance(cell, numbers.Real | np.bool_ | Decimal):
        return float(cell) if math.isfinite(cell) else None
    text = clean(str(cell))
    if text.casefold() in MISSING:
        return None
    number = parse_number(text, mark)
    return Text(text, mark) if math.isnan(number) else number


def _are_durations(words: list[Text]) -> bool:
    """Whether these are durations, and not times of day, which have no day or hour past 24."""
    if not all(map(_DURATION.fullmatch, words)):
        return False
    return any("day" in word or int(word.partition(":")[0]) > 24 for word in words)


def _are_bits(cells: Sequence[Any]) -> bool:
    """Whether the cells are one pair of words for true and false, perhaps beside 0 and 1."""
    distinct = set(cells)
    words = {cell.casefold() for cell in distinct if isinstance(cell, str)}
    has_one_pair = any(words <= pair for pair in _SPELLINGS_OF_BITS)
    bits = {_as_number(cell) for cell in distinct}
    return has_one_pair and bits <= {0, 1} and (len(bits) == 2 or len(distinct) == 1)


def _as_number(cell: float | str | None) -> float:
    if isinstance(cell, str):
        return _TRUTH.get(cell.casefold(), np.nan)
    return np.nan if cell is None else cell


def _factor(codes: Floats, levels: tuple[str, ...], is_declared: bool) -> Column:
    are_distinct = len(levels) > DISTINCT_SHARE * np.sum(~np.isnan(codes))
    return Column("labels" if are_distinct and not is_declared else "factor", codes, levels)


def _spelled(level: object) -> str:
    return clean(str(level).removesuffix(".0") if isinstance(level, float) else str(level))


def look_alikes(levels: Sequence[str]) -> list[str]:
    """Return the levels that differ from another only in case, spacing, a last stop, or zeros."""
    groups = defaultdict(list)
    for level in levels:
        text = unicodedata.normalize("NFKC", level).casefold().rstrip(".,;: ")
        is_number = re.fullmatch(r"[-+]?\d+(\.\d*)?", text)
        groups[Decimal(text) if is_number else re.sub(r"(?<=\D)[ _-](?=\w)", "", text)].append(
            level
        )
    return [level for group in groups.values() if len(group) > 1 for level in group]

"""What one column of a table holds: numbers, a factor, or something that is no covariate."""

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ewsim.arrays import Floats
from ewsim.datafiles.names import clean
from ewsim.datafiles.numerals import (
    MISSING,
    MISSING_AMONG_NUMBERS,
    Text,
    decimal_mark,
    parse_number,
)
from ewsim.datafiles.units import amounts, unit_of, usual_unit
from ewsim.errors import InputError
from ewsim.notices import notify

TEXT_SHARE = 0.75  # a column with at least this share of text is text; with less it has typos
DISTINCT_SHARE = 0.75  # text with more distinct values than this is IDs or free text
_DATE_OR_TIME = re.compile(r"(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?:\d\d)(\b|T)")
_TRUTH = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}


class Column(NamedTuple):
    kind: Literal["numbers", "factor", "labels", "dates", "empty"]
    values: Floats  # for text, positions in `levels`; NaN where missing
    levels: tuple[str, ...] = ()


def interpret(name: Hashable, series: pd.Series, *, as_factor: bool) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = np.where(series.cat.codes < 0, np.nan, series.cat.codes)
        levels = tuple(map(_spelled, series.cat.categories))
        return _factor(codes, levels, is_declared=as_factor or len(levels) < len(series))
    if pd.api.types.infer_dtype(series) in ("timedelta", "timedelta64"):
        notify(f"note: {name!r} holds durations, which are counted in days")
        series = pd.to_timedelta(series) / timedelta(days=1)
    cells = as_cells(series).tolist()
    present = [cell for cell in cells if cell is not None]
    texts = [cell for cell in present if isinstance(cell, Text)]
    words = [text for text in texts if text.casefold() not in MISSING_AMONG_NUMBERS]
    if not present:
        return Column("empty", np.full(len(cells), np.nan))
    if words and all(word.casefold() in _TRUTH for word in texts) and _are_bits(present):
        return Column("numbers", np.array([_as_number(cell) for cell in cells]))
    is_text = len(words) >= TEXT_SHARE * (len(words) + len(present) - len(texts))
    if as_factor or (is_text and not words):
        return _as_levels(cells, as_factor)
    if is_text:
        return _from_text(name, series.index, cells, words)
    if words:
        raise InputError(
            f"column {name!r}, row {series.index[cells.index(words[0])]}: {words[0][:40]!r} is not "
            "a number; if the column holds levels, name it in `factor`"
        )
    return Column("numbers", np.array([_as_number(cell) for cell in cells]))


def _from_text(name: Hashable, rows: pd.Index, cells: list[Any], words: list[Text]) -> Column:
    """A measurement must not pass for an ID, or a confounder would be left out."""
    found = amounts(words, words[0].mark)
    if found and not any(isinstance(cell, float) and cell != 0 for cell in cells):
        notify(f"note: {name!r} is read as numbers: {words[0]!r} as {found[words[0]]:.15g}")
        return Column("numbers", np.array([found.get(cell, _as_number(cell)) for cell in cells]))
    column = _as_levels(cells, is_declared=False)
    if column.kind == "factor":
        return column
    if unit := usual_unit(words):
        others = [cell for cell in cells if cell and unit_of(str(cell)) != unit]
        odd = next((cell for cell in others if cell not in MISSING_AMONG_NUMBERS), words[0])
        raise InputError(
            f"column {name!r}, row {rows[cells.index(odd)]}: {_spelled(odd)[:40]!r} is not a "
            f"number in {unit} like the others; correct it, or name the column in `ignore`"
        )
    return column._replace(kind="dates") if all(map(_DATE_OR_TIME.match, words)) else column


def _as_levels(cells: list[Any], is_declared: bool) -> Column:
    ordered = sorted(set(cells) - {None}, key=lambda cell: (isinstance(cell, str), cell))
    places = {cell: place for place, cell in enumerate(ordered)}
    codes = np.array([places.get(cell, np.nan) for cell in cells], float)
    return _factor(codes, tuple(map(_spelled, ordered)), is_declared)


def as_cells(series: pd.Series, decimal: str | None = None) -> pd.Series:
    """Each cell as a float, as `Text`, or as None if it is missing."""
    cells = series.astype(object).where(series.notna(), None).tolist()
    unread = [cell for cell in cells if isinstance(cell, str) and not isinstance(cell, Text)]
    mark = decimal or decimal_mark(unread[:200], "")
    return pd.Series([_cell(cell, mark) for cell in cells], series.index, object)


def _cell(cell: Any, mark: str) -> float | Text | None:
    if cell is None:
        return None
    if isinstance(cell, Text):
        return Text(clean(cell), cell.mark)
    if isinstance(cell, numbers.Real | np.bool_ | Decimal):
        return float(cell) if math.isfinite(cell) else None
    text = clean(str(cell))
    if text.casefold() in MISSING:
        return None
    number = parse_number(text, mark)
    return Text(text, mark) if math.isnan(number) else number


def _are_bits(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) or cell in (0, 1) for cell in cells)


def _as_number(cell: float | str | None) -> float:
    if isinstance(cell, str):
        return _TRUTH.get(cell.casefold(), np.nan)
    return np.nan if cell is None else cell


def _factor(codes: Floats, levels: tuple[str, ...], is_declared: bool) -> Column:
    are_distinct = len(levels) > DISTINCT_SHARE * np.sum(~np.isnan(codes))
    return Column("labels" if are_distinct and not is_declared else "factor", codes, levels)


def _spelled(level: object) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def look_alikes(levels: Sequence[str]) -> list[str]:
    """The levels that differ from another only in case, width or a closing full stop."""
    plain = [unicodedata.normalize("NFKC", level).casefold().rstrip(".") for level in levels]
    counts = Counter(plain)
    return [level for level, each in zip(levels, plain, strict=True) if counts[each] > 1]

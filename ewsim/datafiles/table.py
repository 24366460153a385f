"""Deciding which columns and rows of a file are the data."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ewsim.arrays import Floats, Ints
from ewsim.datafiles.formats import Notify
from ewsim.datafiles.sheet import Sheet, clean
from ewsim.errors import InputError, require, unknown

# What R, readr and pandas call their row names once a file has been read and saved again.
_ROW_NAMES = re.compile(r"|unnamed: \d+(\.\d+)*|\.\.\.\d+|row\.?names?|__index_level_\d+__", re.I)
_ROW_NAMES_IF_COUNTING = re.compile(r"X(\.\d+)?|X1|V1|index|level_0")
TEXT_SHARE = 0.75  # a column with at least this share of text is text; with less it has typos


def find_column(names: Sequence[str], wanted: str) -> int:
    """By exact name, or else ignoring case."""
    name = clean(wanted)
    matches = [i for i, each in enumerate(names) if each == name and each]
    matches = matches or [
        i for i, each in enumerate(names) if each and each.casefold() == name.casefold()
    ]
    if not matches:
        raise unknown("column", wanted, filter(None, names))
    places = " and ".join(str(i + 1) for i in matches)
    require(len(matches) == 1, f"the name {wanted!r} is repeated, in columns {places}")
    return matches[0]


def split_names(names: Sequence[str], text: str | None) -> list[str]:
    """A list with commas, unless the whole text is one column's name."""
    if text is None:
        return []
    if clean(text).casefold() in map(str.casefold, names):
        return [clean(text)]
    return [clean(part) for part in text.split(",") if part.strip()]


def numeric_frame(
    sheet: Sheet, needed: Sequence[str], ignored: Sequence[str], drop_missing: bool, notify: Notify
) -> pd.DataFrame:
    """The numeric columns. Those in `needed` are spelled as they were asked for."""
    names = list(sheet.names)
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            find_column(names, name)  # fails, with the places
    required = {find_column(names, name): name for name in needed}
    left_out = {find_column(names, name) for name in ignored}
    for column in required.keys() & left_out:
        raise InputError(f"the column {names[column]!r} is both asked for and ignored")

    counts = np.sum(~np.isnan(sheet.values), axis=0)
    kept: list[int] = []
    unusable: dict[str, list[str]] = defaultdict(list)
    for column, name in enumerate(names):
        texts = len(sheet.texts.get(column, ()))
        if column in left_out or not (name or counts[column] or texts):
            continue
        if column in required:
            kept.append(column)
        elif not kept and _holds_row_names(name, sheet.values[:, column]):
            notify(f"column {column + 1} holds row names and is left out")
        elif texts >= TEXT_SHARE * (texts + counts[column]):
            unusable["text" if texts else "empty"].append(name or f"column {column + 1}")
        elif name and _ROW_NAMES.fullmatch(name):
            notify(f"the column {name!r} holds row names and is left out")
        else:
            require(name, f"column {column + 1} holds numbers but has no name")
            kept.append(column)
    for kind, found in unusable.items():
        more = f" and {len(found) - 10} more" if len(found) > 10 else ""
        notify(f"{kind} columns are left out: {', '.join(found[:10])}{more}")

    rows = _complete_rows(sheet, kept, drop_missing, notify)
    values = sheet.values[np.ix_(rows, np.array(kept))]
    _require_no_totals(values, sheet.row_numbers[rows[-1]] if len(rows) else 0)
    for column in kept:
        if column not in required and _is_counting(sheet.values[:, column]):
            notify(f"{names[column]!r} counts the rows but is used as a covariate; see --ignore")
    return pd.DataFrame(values, columns=[required.get(i, names[i]) for i in kept], copy=False)


def _holds_row_names(name: str, values: Floats) -> bool:
    is_suspect = _ROW_NAMES_IF_COUNTING.fullmatch(name)
    return bool(_ROW_NAMES.fullmatch(name) or (is_suspect and _is_counting(values)))


def _is_counting(values: Floats) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _complete_rows(sheet: Sheet, kept: list[int], drop_missing: bool, notify: Notify) -> Ints:
    def place(column: int, row: int) -> str:
        return f"column {sheet.names[column]!r}, row {sheet.row_numbers[row]}"

    for column in kept:
        for row, text in sheet.texts.get(column, {}).items():
            raise InputError(f"{place(column, row)}: {text[:40]!r} is not a number")
    is_missing = np.isnan(sheet.values)[:, kept]
    incomplete = np.flatnonzero(is_missing.any(axis=1))
    if len(incomplete):
        row = incomplete[0]
        first = place(kept[is_missing[row].argmax()], row)
        flaw = "the row holds no number" if is_missing[row].all() else "the value is missing"
        require(
            drop_missing, f"{first}: {flaw}; --drop-missing drops such rows ({len(incomplete)})"
        )
        notify(f"rows dropped for a missing value: {len(incomplete)}, from {first} on")
    return np.flatnonzero(~is_missing.any(axis=1))


def _require_no_totals(values: Floats, last_row: int) -> None:
    if len(values) > 3 and values.shape[1] > 1 and values[-1].any():
        is_total = np.allclose(
            values[-1], values[:-1].sum(axis=0), rtol=1e-4, atol=1e-3 * values.std(axis=0)
        )
        require(not is_total, f"row {last_row} is the total of the rows above it: delete it")

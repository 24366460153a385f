"""From rows of cells to a data frame, which is indexed by the rows' numbers in the file."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np
import pandas as pd

from ewsim.arrays import Floats
from ewsim.datafiles import numerals
from ewsim.datafiles.names import Numbering, clean, has_name, split_names
from ewsim.datafiles.numerals import MISSING, OTHER, Text, is_number, parse_number
from ewsim.errors import require

FileRow = tuple[int, list[str]]  # its number in the file, and its cells
SAMPLE_ROWS = 60  # that the header and the usual decimal mark are found from
SAMPLE_COLUMNS = 300
MOST_VALUES = 250_000_000
SHORT_HEADER = "short_header"  # among a frame's attrs: its first column had no heading at all
_IS_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark} \0]*").fullmatch for mark in ".,"}


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file, for where its content is ambiguous."""

    response: str = ""
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    transpose: bool = False
    labels: Sequence[str] = ()  # columns of levels or clusters, perhaps with commas between them
    missing: Sequence[str] = ()  # codes, which are no evidence of how their column is written

    @functools.cached_property
    def numeric_codes(self) -> set[float]:
        numbers = (parse_number(code, ".") for code in self.missing)
        return {number for number in numbers if not math.isnan(number)}

    def without_codes(self, texts: Iterable[str]) -> list[str]:
        """Leave out the texts that are a code with either decimal mark."""
        if not (codes := self.numeric_codes):
            return list(texts)
        return [text for text in texts if codes.isdisjoint(parse_number(text, m) for m in OTHER)]


def require_within_limit(rows: int, columns: int) -> None:
    require(
        rows * columns <= MOST_VALUES,
        f"{rows:,} rows of {columns:,} columns is past the limit of {MOST_VALUES:,} values",
    )


def from_rows(
    rows: Iterable[FileRow], hints: Hints, delimiter: str, numbering: Numbering
) -> pd.DataFrame:
    """Skip empty rows and whatever stands above the header, and read the rest.

    A column keeps all its cells as typed if it holds any text, is named among the `labels`, or may
    have another decimal mark than the rest.
    """
    filled = (row for row in rows if any(cell.strip() for cell in row[1]))
    sample = list(itertools.islice(filled, SAMPLE_ROWS))
    require(sample, "the file is empty")
    start = _header_position([cells for _, cells in sample], hints.response)
    names, body = [clean(cell) for cell in sample[start][1]], sample[start + 1 :]
    require(body, "there are no rows under the header")
    if is_short := all(len(cells) == len(names) + 1 and cells[-1].strip() for _, cells in body):
        names.insert(0, "")  # R's write.table gives its row names no heading
    sampled = (cell for _, cells in body for cell in cells[:SAMPLE_COLUMNS])
    of_file = numerals.usual_mark(hints.without_codes(sampled))
    mark = hints.decimal or of_file or "."

    wanted = [name for text in hints.labels for name in split_names(names, text)]
    labelled = {column for column, name in enumerate(names) if wanted and has_name(wanted, name)}
    texts = set(labelled)
    blanks = MISSING - {code.casefold() for code in hints.missing}  # a code is counted later
    numbers, values, typed = [], [], []
    for number, cells in itertools.chain(body, filled):
        require(
            not "".join(cells[len(names) :]).strip(),
            f"{numbering} {number} has {len(cells)} values, but the header has {len(names)} names",
        )
        cells = cells[: len(names)] + [""] * (len(names) - len(cells))
        typed.append("\0".join(cells))  # one string takes far less memory than many
        require(typed[-1].count("\0") < len(names), f"{numbering} {number} holds a zero byte")
        values.append(_parse_row(cells, mark, texts, blanks))
        numbers.append(number)
    frame = pd.DataFrame(np.array(values), index=numbers, copy=False)
    if not hints.decimal:
        uncoded = frame.mask(frame.isin(hints.numeric_codes)) if hints.missing else frame
        is_open = delimiter == ";" and not of_file
        texts.update(_may_be_thousands(uncoded.to_numpy(), is_open))
    if columns := sorted(texts):
        split = (line.split("\0", columns[-1] + 1) for line in typed)
        picked = ([cells[column] for column in columns] for cells in split)
        by_column = dict(zip(columns, zip(*picked, strict=True), strict=True))
        measured = {
            names[j]: hints.without_codes(own) for j, own in by_column.items() if j not in labelled
        }
        marks = numerals.column_marks(measured, hints.decimal, of_file, delimiter)
        kept = {}
        for column, own in by_column.items():
            own_mark = marks.get(names[column]) or numerals.usual_mark(own) or mark
            kept[column] = [Text(cell, own_mark) for cell in own]
        parts = [frame.drop(columns=columns), pd.DataFrame(kept, numbers, dtype=object)]
        frame = pd.concat(parts, axis=1).sort_index(axis=1)
    frame.attrs[SHORT_HEADER] = is_short
    return frame.set_axis(names, axis=1).rename_axis(numbering)


def _may_be_thousands(values: Floats, is_open: bool) -> Iterator[int]:
    """Yield the columns whose decimals may be thousands, as 2.208 beside 718 may.

    If the file `is_open` as to its mark, they need no such whole number.
    """
    largest = np.fmax(np.fmax.reduce(values), -np.fmin.reduce(values))
    for column in np.flatnonzero((largest < 1000) & (largest >= (1 if is_open else 100))).tolist():
        own = np.abs(values[np.isfinite(values[:, column]), column])
        is_whole = own == np.round(own)
        has_three_decimals = np.array_equal(own, np.round(own, 3)) and not is_whole.all()
        if has_three_decimals and (is_open or (own[is_whole] >= 100).any()):
            yield column


def transposed(rows: Iterable[FileRow]) -> Iterator[FileRow]:
    """Swap rows and columns, for a file that has a variable in each row."""
    filled = [cells for _, cells in rows if any(cell.strip() for cell in cells)]
    require(filled, "the file is empty")
    table = filled[_header_position(filled[:SAMPLE_ROWS], "") :]
    if all(len(cells) == len(table[0]) + 1 for cells in table[1:]):
        table[0] = ["", *table[0]]  # R's write.table gives its row names no heading
    return enumerate(map(list, itertools.zip_longest(*table, fillvalue="")), start=1)


def _header_position(rows: list[list[str]], response: str) -> int:
    """Find the header: the first wide row that names the response, or else the first wide row."""
    counts = [sum(bool(cell.strip()) for cell in cells) for cells in rows]
    enough = min(median_high(counts) // 2 + 1, max(counts))
    wide = [i for i, count in enumerate(counts) if count >= enough]
    naming = (i for i in wide if response and has_name(rows[i], response))
    # Below another row, a name and then only numbers is a variable of a transposed table.
    return next((i for i in naming if i == wide[0] or not _has_only_numbers(rows[i][1:])), wide[0])


def _has_only_numbers(cells: list[str]) -> bool:
    return len(cells) >= 10 and all(
        is_number(cell) for cell in cells[:SAMPLE_COLUMNS] if cell.strip()
    )


def _parse_row(cells: list[str], mark: str, texts: set[int], blanks: set[str]) -> Floats:
    """Read a row's numbers outside the columns in `texts`, and add new columns with text to it."""
    plain = list(cells)
    for column in texts:
        plain[column] = "0"
    joined = "\0".join(plain)
    if _IS_PLAIN[mark](joined):
        with contextlib.suppress(ValueError):
            values = np.array(joined.replace(",", ".").split("\0"), float)
            if np.isfinite(values).all():
                return values
    values = np.array([parse_number(cell, mark) for cell in plain])
    unread = np.flatnonzero(np.isnan(values)).tolist()
    texts.update(column for column in unread if plain[column].strip().casefold() not in blanks)
    texts.update(column for column, cell in enumerate(plain) if OTHER[mark] in cell)
    return values

"""From rows of cells to a data frame, which is indexed by the rows' numbers in the file."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import median_high

import numpy as np
import pandas as pd

from ewsim.arrays import Floats
from ewsim.datafiles.names import clean, has_name
from ewsim.datafiles.numerals import MISSING, Text, decimal_mark, is_number, parse_number
from ewsim.errors import require

Row = tuple[int, list[str]]  # its number in the file, and its cells
SAMPLE_ROWS = 60  # that the header and the decimal mark are found from
SAMPLE_COLUMNS = 300
MOST_VALUES = 250_000_000
_IS_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark} \0]*").fullmatch for mark in ".,"}


def require_within_limit(rows: int, columns: int) -> None:
    require(
        rows * columns <= MOST_VALUES,
        f"{rows:,} rows of {columns:,} columns is past the limit of {MOST_VALUES:,} values",
    )


def from_rows(
    rows: Iterable[Row], response: str, decimal: str | None, delimiter: str
) -> pd.DataFrame:
    """Skip empty rows and whatever stands above the header, and read the rest."""
    filled = (row for row in rows if any(cell.strip() for cell in row[1]))
    sample = list(itertools.islice(filled, SAMPLE_ROWS))
    require(sample, "the file is empty")
    start = _header_position([cells for _, cells in sample], response)
    names, body = [clean(cell) for cell in sample[start][1]], sample[start + 1 :]
    require(body, "there are no rows under the header")
    if all(len(cells) == len(names) + 1 and cells[-1].strip() for _, cells in body):
        names.insert(0, "")  # R's write.table gives its row names no heading
    sampled = (cell for _, cells in body for cell in cells[:SAMPLE_COLUMNS])
    mark = decimal or decimal_mark(sampled, delimiter)

    numbers: list[int] = []
    values, texts = [], defaultdict[int, dict[int, str]](dict)
    for number, cells in itertools.chain(body, filled):
        require(
            not "".join(cells[len(names) :]).strip(),
            f"row {number} has {len(cells)} values, but the header has {len(names)} names",
        )
        cells = cells[: len(names)] + [""] * (len(names) - len(cells))
        values.append(_parse_row(cells, mark, len(numbers), texts))
        numbers.append(number)
    frame = pd.DataFrame(np.array(values), index=numbers, copy=False)
    mixed = {column: _with_texts(frame[column], found, mark) for column, found in texts.items()}
    if mixed:
        frame = pd.concat(
            [frame.drop(columns=list(mixed)), pd.DataFrame(mixed)], axis=1
        ).sort_index(axis=1)
    return frame.set_axis(names, axis=1)


def _with_texts(numbers: pd.Series, texts: dict[int, str], mark: str) -> pd.Series:
    cells = numbers.to_numpy().astype(object)
    for row, text in texts.items():
        cells[row] = Text(text, mark)
    return pd.Series(cells, numbers.index, object)


def transposed(rows: Iterable[Row]) -> Iterator[Row]:
    """For a file with a variable in each row. Its columns' numbers become the rows'."""
    filled = [cells for _, cells in rows if any(cell.strip() for cell in cells)]
    require(filled, "the file is empty")
    table = filled[_header_position(filled[:SAMPLE_ROWS], "") :]
    if all(len(cells) == len(table[0]) + 1 for cells in table[1:]):
        table[0] = ["", *table[0]]  # R's write.table gives its row names no heading
    return enumerate(map(list, itertools.zip_longest(*table, fillvalue="")), start=1)


def _header_position(rows: list[list[str]], response: str) -> int:
    """The first wide row that names the response, or else the first wide row."""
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


def _parse_row(cells: list[str], mark: str, row: int, texts: dict[int, dict[int, str]]) -> Floats:
    """Convert the row at once if it is plain outside the known text columns; else cell by cell."""
    plain, singly = list(cells), list(texts)
    for column in singly:
        plain[column] = "0"
    joined = "\0".join(plain)
    try:
        require(_IS_PLAIN[mark](joined), "not plain")
        values = np.array(joined.replace(",", ".").split("\0"), float)
        require(len(values) == len(cells) and np.isfinite(values).all(), "not plain")
    except ValueError:
        values, singly = np.empty(len(cells)), list(range(len(cells)))
    for column in singly:
        values[column] = parse_number(cells[column], mark)
        if np.isnan(values[column]) and cells[column].strip().casefold() not in MISSING:
            texts[column][row] = cells[column].strip()
    return values

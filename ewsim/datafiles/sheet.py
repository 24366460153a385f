"""From rows of cells to a data frame, which is indexed by the rows' numbers in the file."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import median_high

import numpy as np
import pandas as pd

from ewsim.arrays import Floats
from ewsim.datafiles.names import clean, has_name, split_names
from ewsim.datafiles.numerals import MISSING, Text, decimal_mark, is_number, parse_number
from ewsim.errors import require

FileRow = tuple[int, list[str]]  # its number in the file, and its cells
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
    rows: Iterable[FileRow],
    response: str,
    labels: Sequence[str],
    decimal: str | None,
    delimiter: str,
) -> pd.DataFrame:
    """Skip empty rows and whatever stands above the header, and read the rest.

    A column that holds any text, or is named among the `labels`, keeps all its cells as typed.
    """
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

    wanted = [name for text in labels for name in split_names(names, text)]
    texts = {column for column, name in enumerate(names) if wanted and has_name(wanted, name)}
    numbers, values, typed = [], [], []
    for number, cells in itertools.chain(body, filled):
        require(
            not "".join(cells[len(names) :]).strip(),
            f"row {number} has {len(cells)} values, but the header has {len(names)} names",
        )
        cells = cells[: len(names)] + [""] * (len(names) - len(cells))
        typed.append("\0".join(cells))  # one string takes far less memory than many
        require(typed[-1].count("\0") < len(names), f"row {number} holds a zero byte")
        values.append(_parse_row(cells, mark, texts))
        numbers.append(number)
    frame = pd.DataFrame(np.array(values), index=numbers, copy=False)
    if columns := sorted(texts):
        split = (line.split("\0", columns[-1] + 1) for line in typed)
        kept = [[Text(cells[column], mark) for column in columns] for cells in split]
        parts = [frame.drop(columns=columns), pd.DataFrame(kept, numbers, columns, object)]
        frame = pd.concat(parts, axis=1).sort_index(axis=1)
    return frame.set_axis(names, axis=1)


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


def _parse_row(cells: list[str], mark: str, texts: set[int]) -> Floats:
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
    texts.update(column for column in unread if plain[column].strip().casefold() not in MISSING)
    return values

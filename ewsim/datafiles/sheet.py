"""From rows of cells to named columns of numbers, remembering every cell that is not one."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_high

import numpy as np

from ewsim.arrays import Floats
from ewsim.datafiles.numerals import MISSING, decimal_mark, parse_number
from ewsim.errors import require

Row = tuple[int, list[str]]  # its number in the file, and its cells
SAMPLE_ROWS = 60  # that the header and the decimal mark are found from
SAMPLE_COLUMNS = 300
MOST_VALUES = 250_000_000
MOST_BYTES = 5 * 2**30
_IS_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark} \0]*").fullmatch for mark in ".,"}


@dataclass(frozen=True, eq=False)
class Sheet:
    names: list[str]  # empty for a column that has none
    row_numbers: Sequence[int]
    values: Floats  # NaN where a cell is missing or holds text
    texts: dict[int, dict[int, str]]  # by column, then by row


def require_within_limit(rows: int, columns: int) -> None:
    require(
        rows * columns <= MOST_VALUES,
        f"{rows:,} rows of {columns:,} columns is past the limit of {MOST_VALUES:,} values",
    )


def clean(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).strip("\ufeff\u200b").split())


def has_name(cells: Iterable[str], name: str) -> bool:
    return clean(name).casefold() in (clean(cell).casefold() for cell in cells)


def from_rows(rows: Iterable[Row], response: str, decimal: str | None, delimiter: str) -> Sheet:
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
    return Sheet(names, numbers, np.array(values), dict(texts))


def _header_position(rows: list[list[str]], response: str) -> int:
    """The first wide row that names the response, or else the first wide row."""
    counts = [sum(bool(cell.strip()) for cell in cells) for cells in rows]
    enough = min(median_high(counts) // 2 + 1, max(counts))
    wide = [i for i, count in enumerate(counts) if count >= enough]
    return next((i for i in wide if has_name(rows[i], response)), wide[0])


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

"""Reading delimited text, workbooks and Parquet. The content decides which, not the suffix."""

import codecs
import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from ewsim.datafiles import sheet
from ewsim.datafiles.numerals import MISSING, decimal_mark, is_number, parse_number
from ewsim.datafiles.sheet import Row, Sheet
from ewsim.errors import InputError, require, unknown

Notify = Callable[[str], None]
DELIMITERS = "\t;,| "  # the first wins a tie
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Hints:
    """What helps to read a file. All but the response are needed only where it is ambiguous."""

    response: str
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def read_sheet(path: Path, hints: Hints, notify: Notify) -> Sheet:
    try:
        _require_small(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(
                -1 if path.is_file() else sheet.MOST_BYTES + 1
            )  # a pipe has no size
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    _require_small(len(content))
    try:
        if content.startswith(b"PAR1") and b"\0" in content[:4096]:
            return _read_parquet(content, hints)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _read_workbook(content, hints)
    except (pa.ArrowException, CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"it is damaged, or not a table: {error}") from error
    return _read_text(content, hints, notify)


def _require_small(size: int) -> None:
    limit = sheet.MOST_BYTES
    require(
        size <= limit, f"its {size / 2**30:.1f} GiB are past the limit of {limit / 2**30:g} GiB"
    )


def _read_text(content: bytes, hints: Hints, notify: Notify) -> Sheet:
    encoding = hints.encoding or _encoding(content, notify)

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(content), encoding, newline="")

    try:
        sample = [line[:20_000] for line in itertools.islice(lines(), sheet.SAMPLE_ROWS)]
        require("\0" not in "".join(sample), "it is not a CSV, TSV, xlsx or Parquet file")
        delimiter = max(DELIMITERS, key=lambda each: _numbers_found(sample, each))
        widest = max(
            (line.count(delimiter) for line in itertools.islice(lines(), len(sample))), default=0
        )
        if delimiter != " ":
            sheet.require_within_limit(max(content.count(b"\n"), content.count(b"\r")), widest + 1)
        return sheet.from_rows(_rows(lines(), delimiter), hints.response, hints.decimal, delimiter)
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text: name its encoding with --encoding") from error


def _encoding(content: bytes, notify: Notify) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        notify("the file is not UTF-8, so its names are read as cp1252; --encoding changes that")
        # Five bytes have no meaning in cp1252; Latin-1 differs from it only in rare symbols.
        return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    return "utf-8"


def _numbers_found(lines: list[str], delimiter: str) -> int:
    cells = (cell for line in lines for cell in line.split(delimiter)[: sheet.SAMPLE_COLUMNS])
    return sum(is_number(cell.strip().strip('"')) for cell in cells)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            # A quoted cell may span lines, but one full of numbers has swallowed rows.
            swallowed = reader.line_num > first and any(
                is_number(part)
                for cell in cells
                if "\n" in cell
                for part in cell.split(delimiter)[1:]
            )
            require(not swallowed, f"row {first} has a quotation mark that is never closed")
            yield first, [cell.strip("\x1a") for cell in cells] if len(cells) == 1 else cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {first} cannot be read: {error}") from error


def _read_workbook(content: bytes, hints: Hints) -> Sheet:
    if content.startswith(b"PK"):
        _require_small(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        )
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if hints.sheet is not None and hints.sheet not in book.sheet_names:
        raise unknown("sheet", hints.sheet, book.sheet_names)
    grids = {}
    for name in [hints.sheet] if hints.sheet else book.sheet_names:
        found = book.get_sheet_by_name(name)
        sheet.require_within_limit(found.total_height, found.total_width)
        grids[name] = found.to_python(skip_empty_area=False)
    holding = [
        name
        for name, grid in grids.items()
        if any(sheet.has_name(map(str, row), hints.response) for row in grid[: sheet.SAMPLE_ROWS])
    ]
    require(len(holding) < 2, f"the sheets {', '.join(holding)} all fit: choose one with --sheet")
    grid = grids[holding[0]] if holding else max(grids.values(), key=len)
    typed = (cell for row in grid[: sheet.SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    mark = hints.decimal or decimal_mark(typed, "")
    rows = ((number, [_as_text(cell, mark) for cell in row]) for number, row in enumerate(grid, 1))
    return sheet.from_rows(rows, hints.response, mark, "")


def _as_text(cell: Any, mark: str) -> str:
    return (
        repr(cell).removesuffix(".0").replace(".", mark) if isinstance(cell, float) else str(cell)
    )


def _read_parquet(content: bytes, hints: Hints) -> Sheet:
    file = pq.ParquetFile(pa.BufferReader(content))
    sheet.require_within_limit(file.metadata.num_rows, file.metadata.num_columns)
    table = file.read()
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    table = table.drop_columns([name for name in index if isinstance(name, str)])
    values, texts = np.empty(table.shape), {}
    for position, column in enumerate(table.columns):
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            values[:, position] = column.to_numpy()
            continue
        cells = ["" if cell is None else str(cell).strip() for cell in column.to_pylist()]
        mark = hints.decimal or decimal_mark(cells[: sheet.SAMPLE_ROWS], "")
        values[:, position] = [parse_number(cell, mark) for cell in cells]
        unread = np.flatnonzero(np.isnan(values[:, position]))
        texts[position] = {int(i): cells[i] for i in unread if cells[i].casefold() not in MISSING}
    values[np.isinf(values)] = np.nan
    return Sheet(
        list(map(sheet.clean, table.column_names)), range(1, len(values) + 1), values, texts
    )

"""Reading delimited text, workbooks, Parquet and Stata, which may be compressed."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path, PurePosixPath
from typing import IO, Any

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from ewsim.datafiles import sheet
from ewsim.datafiles.names import Numbering, clean, has_name
from ewsim.datafiles.numerals import Text, is_ambiguous, is_number, usual_mark
from ewsim.datafiles.sheet import FileRow, Hints
from ewsim.errors import InputError, require, unknown
from ewsim.notices import notify
from ewsim.text import listed

DELIMITERS = "\t;,| "  # the first wins a tie
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_NO_TABLE = (
    "it is not a CSV, TSV, xlsx, Parquet or Stata file: save the table as one of those, "
    "or if it is compressed, end its name in .gz, .bz2, .xz or .zip"
)
MOST_BYTES = 5 * 2**30
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_table(path: Path, hints: Hints) -> pd.DataFrame:
    """Read a file of any supported format into a data frame."""
    content = content_of(path)
    try:
        if content.startswith(b"PAR1") and b"\0" in content[:4096]:
            return _typed(_read_parquet(content), hints)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _read_workbook(content, hints)
        if _STATA.match(content):
            return _typed(_read_stata(content, hints), hints)
    except InputError:
        raise
    except (
        pa.ArrowException,
        CalamineError,
        zipfile.BadZipFile,
        OSError,
        ValueError,
        struct.error,
    ) as error:
        cause = "a sheet spans too many cells" if "Cell limit" in str(error) else ""
        raise InputError(f"{cause or 'it is damaged, or not a table'}: {error}") from error
    return _read_text(content, hints)


def _from_rows(rows: Iterable[FileRow], hints: Hints, delimiter: str) -> pd.DataFrame:
    """Read the rows of a text, or without a delimiter those of a workbook's sheet."""
    if hints.transpose:
        return sheet.from_rows(sheet.transposed(rows), hints, delimiter, Numbering("file column"))
    return sheet.from_rows(rows, hints, delimiter, Numbering("line" if delimiter else "sheet row"))


def _read_text(content: bytes, hints: Hints) -> pd.DataFrame:
    encoding = hints.encoding or _encoding(content)

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(content), encoding, newline="")

    try:
        sample = [line[:20_000] for line in itertools.islice(lines(), sheet.SAMPLE_ROWS)]
        require("\0" not in "".join(sample), _NO_TABLE)
        if encoding == "cp1252" and not (hints.encoding or content.isascii()):
            notify("note: the file is not UTF-8, so it is read as cp1252; --encoding changes that")
        delimiter = _delimiter(sample)
        widths = (_width(line, delimiter) for line in itertools.islice(lines(), len(sample)))
        height = max(content.count(b"\n"), content.count(b"\r"), 1)
        sheet.require_within_limit(height, max(widths, default=0))
        return _from_rows(_rows(lines(), delimiter), hints, delimiter)
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        raise InputError(f"it is not {encoding} text: name its encoding with --encoding") from error


def _width(line: str, delimiter: str) -> int:
    """Estimate a line's number of cells, without splitting a long line all at once."""
    if delimiter != " ":
        return line.count(delimiter) + 1
    return sum(len(line[start : start + 2**20].split()) for start in range(0, len(line), 2**20))


def _encoding(content: bytes) -> str:
    possible = ["utf_16", "utf_16_le", "utf_16_be"] if b"\0" in content else ["utf_8", "cp1252"]
    fitting = charset_normalizer.from_bytes(content, cp_isolation=possible, threshold=np.inf)
    require(fitting, f"{_NO_TABLE}. If it is text, name its encoding with --encoding")
    # Its first choice can be cp1252 for UTF-8 with a lone symbol, such as a minus sign.
    found = min(fitting, key=lambda each: each.encoding != "utf_8")
    return "utf-8-sig" if found.encoding == "utf_8" else found.encoding


def _delimiter(lines: list[str]) -> str:
    """Return the one that parts the most numbers, or without any the one that most lines hold."""
    if all(map(is_number, lines[1:])) and "," not in "".join(lines[:1]):
        return max("\t;| ", key=lambda each: all(each in line for line in lines))  # as for 0,5

    def evidence(delimiter: str) -> tuple[int, int]:
        cells = (cell for line in lines for cell in line.split(delimiter)[: sheet.SAMPLE_COLUMNS])
        numbers = sum(is_number(cell.strip().strip('"')) for cell in cells)
        return numbers, 0 if numbers else sum(delimiter in line for line in lines)

    return max(DELIMITERS, key=evidence)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[FileRow]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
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
            require(not swallowed, f"line {first} has a quotation mark that is never closed")
            yield first, [cell.strip("\x1a") for cell in cells] if len(cells) == 1 else cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {first} cannot be read: {error}") from error


def _read_workbook(content: bytes, hints: Hints) -> pd.DataFrame:
    if zipfile.is_zipfile(io.BytesIO(content)):
        require_small(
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
        if any(
            hints.response and has_name(row, hints.response) for row in grid[: sheet.SAMPLE_ROWS]
        )
    ]
    require(len(holding) < 2, f"the sheets {', '.join(holding)} all fit: choose one with --sheet")
    grid = grids[holding[0]] if holding else max(grids.values(), key=len)
    typed = [cell for row in grid[: sheet.SAMPLE_ROWS] for cell in row if isinstance(cell, str)]
    typed = hints.without_codes(typed)
    mark = hints.decimal or usual_mark(typed) or "."
    rows = ((number, [_as_text(cell, mark) for cell in row]) for number, row in enumerate(grid, 1))
    # Only numbers that were entered as text can leave the mark open.
    is_open = any(map(is_ambiguous, typed))
    return _from_rows(rows, hints if is_open else replace(hints, decimal=mark), "")


def _as_text(cell: Any, mark: str) -> str:
    if isinstance(cell, timedelta):
        return str(pd.Timedelta(cell))  # with its days, so that it is no time of day
    return (
        repr(cell).removesuffix(".0").replace(".", mark) if isinstance(cell, float) else str(cell)
    )


def _read_parquet(content: bytes) -> pd.DataFrame:
    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    sheet.require_within_limit(file.metadata.num_rows, file.metadata.num_columns)
    frame = file.read().to_pandas(integer_object_nulls=True)  # a long ID is no float
    if None in frame.index.names and not isinstance(frame.index, pd.RangeIndex):
        notify("note: the index has no name, and is left out")
    return frame


def _read_stata(content: bytes, hints: Hints) -> pd.DataFrame:
    """Read a Stata file. A column whose values all have labels becomes a factor."""
    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    sheet.require_within_limit(*frame.shape)
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        for labels in reader.value_labels().values():  # pandas refuses a label that values share
            counts = Counter(labels.values())
            labels.update({k: f"{text} ({k})" for k, text in labels.items() if counts[text] > 1})
        factors = reader.read().select_dtypes("category")
    for name, factor in factors.items():
        texts = dict(zip(frame[name], factor, strict=True))
        values = sorted(frame[name].dropna().unique())
        codes = {value: f"{value:.15g}" for value in values if value in hints.numeric_codes}
        values = [value for value in values if value not in codes]
        labels = {value: texts[value] for value in values if isinstance(texts[value], str)}
        is_scale = len(values) > 2 and has_name([name], hints.response)
        if labels and len(labels) == len(values) and not is_scale:
            frame[name] = pd.Categorical(frame[name], [*labels, *codes]).rename_categories(
                labels | codes
            )
        elif labels:
            shown = listed([f"{value:g} is {text!r}" for value, text in labels.items()], 3)
            notify(f"note: {name!r} is read as numbers, whatever its labels say: {shown}")
    return frame


def _typed(frame: pd.DataFrame, hints: Hints) -> pd.DataFrame:
    """Apply the hints to a Parquet or Stata table, and number its rows from 1."""
    if hints.transpose:
        names = frame.pop(frame.columns[0]) if frame.dtypes.iloc[0].kind == "O" else frame.index
        frame = frame.set_axis(list(names)).T.infer_objects()
    if not any(frame.index.names):
        frame.index = pd.RangeIndex(1, len(frame) + 1)
    if hints.decimal:
        for name in frame.select_dtypes(["object", "string"]):
            cells = (Text(c, hints.decimal) if isinstance(c, str) else c for c in frame[name])
            frame[name] = pd.Series(list(cells), frame.index, object)
    return frame.rename(columns=lambda name: clean(str(name)))


def content_of(path: Path) -> bytes:
    """Return the file's content, unpacked if its suffix says that it is compressed."""
    try:
        require_small(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else _read(file)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    openers: dict[str, Callable[..., Any]] = {
        ".gz": gzip.open,
        ".bz2": bz2.open,
        ".xz": lzma.open,
        ".zip": _only_file,
    }
    opener = openers.get(path.suffix.lower())
    try:
        return _read(opener(io.BytesIO(content))) if opener else content
    except _DAMAGE as error:
        raise InputError(f"it is damaged or locked, and cannot be unpacked: {error}") from error


def _only_file(packed: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(packed)
    files = (name for name in archive.namelist() if name[-1] != "/")
    names = [name for name in files if PurePosixPath(name).name[0] != "."]  # as macOS adds them
    require(
        len(names) == 1, f"the archive must hold one file, but holds: {listed(names) or 'none'}"
    )
    return archive.open(names[0])


def _read(file: IO[bytes]) -> bytes:
    """Read a stream, which does not tell its size, as far as the limit."""
    content = io.BytesIO()
    while content.write(file.read(2**20)):
        limit = f"the limit of {MOST_BYTES / 2**30:g} GiB"
        require(content.tell() <= MOST_BYTES, f"it unpacks past {limit}")
    return content.getvalue()


def require_small(size: int) -> None:
    require(
        size <= MOST_BYTES,
        f"its {size / 2**30:.1f} GiB are past the limit of {MOST_BYTES / 2**30:g} GiB",
    )

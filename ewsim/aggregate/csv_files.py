"""The CSV files of an output folder: making them, and checking them against the records."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from ewsim.aggregate.cells import Cell
from ewsim.aggregate.comparison import comparison
from ewsim.aggregate.paired import paired, paired_cells
from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.summary import performance, summary
from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions
from ewsim.aggregate.tuning import tuning
from ewsim.records.output_files import OutputFiles

_OPTIONAL = ("comparison.csv", "paired.csv")


def summary_differences(expected: Mapping[str, pd.DataFrame], folder: Path) -> Iterator[str]:
    """Describe each CSV file that is missing, left over, or not the `expected` one."""
    present = OutputFiles(folder)
    for name in _OPTIONAL:
        if present.has(name) and name not in expected:
            yield f"{folder / name} cannot be checked without {OPTIONS_FILE}: run `ewsim tables`"
    for name, frame in expected.items():
        if (path := folder / name).is_file():
            found = _rows(path.read_text("utf-8", errors="replace"))
            yield from _differences(path, found, _rows(csv_text(frame)))
        else:
            yield f"{path} is missing"


def _differences(path: Path, found: list[list[str]], derived: list[list[str]]) -> Iterator[str]:
    header, *expected = derived
    if found[:1] != [header] or any(len(row) != len(header) for row in found):
        yield f"{path} does not have the columns {','.join(header)}"
    elif len(found) - 1 != len(expected):
        yield f"{path} has {len(found) - 1} rows, but the records give {len(expected)}"
    else:
        naming = header.index("metric" if "metric" in header else "method") + 1
        for line, (stored, right) in enumerate(zip(found[1:], expected, strict=True), start=2):
            for column, was, now in zip(header, stored, right, strict=True):
                if not _same(was, now):
                    cell = ",".join(right[:naming])
                    yield f"{path}, line {line} ({cell}): {column} is {was}, not {now}"


def _rows(text: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text)))


def _same(first: str, second: str) -> bool:
    """Whether two fields are equal, but for the last digit, which depends on the machine."""
    try:
        return first == second or math.isclose(
            float(first), float(second), rel_tol=2e-7, abs_tol=1e-12
        )
    except ValueError:
        return False


def frames(cells: list[Cell], options: TableOptions) -> dict[str, pd.DataFrame]:
    """Return each CSV file's rows by its name. Only the ranking and pairs follow the choices."""
    chosen = options.chosen(cells)
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells, options.metrics)}
    found |= {"ranking.csv": ranking(chosen), "tuning.csv": tuning(cells)}
    if len(compared := comparison(cells)):
        found["comparison.csv"] = compared
    if options.against:
        found["paired.csv"] = paired(paired_cells(chosen, options.against, cells))
    return found


def csv_text(frame: pd.DataFrame) -> str:
    """Write a frame as CSV, with an apostrophe before text that a spreadsheet would run."""
    guarded = frame.map(_guarded).rename(columns=_guarded)
    return str(guarded.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def _guarded(value: object) -> object:
    is_formula = isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
    if is_formula and not re.fullmatch(r"-[\d.]+(e[-+]\d+)?", str(value)):
        return f"'{value}"
    return value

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
from ewsim.records.current import CurrentRecords
from ewsim.records.output_files import OutputFiles

_OPTIONAL = ("comparison.csv", "paired.csv")
# How the files of the releases before 2.0 differ from today's.
_REDEFINED = ("ranking.csv", "tuning.csv")
_UNCHANGED_METRICS = ("bias", "empirical_se", "model_se", "mse")
_CHANGED_COLUMNS = (
    "reading changed_switches processes mcse "
    "z verdict passed_by cause printed_rounding printed_reps"
).split()


def is_of_earlier_release(current: CurrentRecords, folder: Path) -> bool:
    """Whether the folder's summaries were written before version 2.0."""
    has_run_since = not current.plans[-1].environment["ewsim"].startswith(("0.", "1."))
    columns = OutputFiles(folder).content("ranking.csv").partition(b"\n")[0]
    return not has_run_since and b",relative_width" not in columns


def summary_differences(
    expected: Mapping[str, pd.DataFrame], is_earlier: bool, folder: Path
) -> Iterator[str]:
    """Describe each CSV file that is missing, left over, or not the `expected` one.

    The `_REDEFINED` files of an earlier release are not compared.
    """
    present = OutputFiles(folder)
    for name in _OPTIONAL:
        if present.has(name) and name not in expected:
            yield f"{folder / name} cannot be checked without {OPTIONS_FILE}: run `ewsim tables`"
    for name, frame in expected.items():
        path, is_compared = folder / name, not (is_earlier and name in _REDEFINED)
        if not path.is_file():
            if is_compared or present.has_list:  # a release without the list may lack these too
                yield f"{path} is missing"
        elif is_compared:
            both = [_rows(path.read_text("utf-8", errors="replace")), _rows(csv_text(frame))]
            yield from _differences(path, *(_unchanged(r, name) if is_earlier else r for r in both))


def _unchanged(rows: list[list[str]], name: str) -> list[list[str]]:
    """Keep what every release defines alike."""
    if not rows or "metric" not in rows[0] or any(len(row) != len(rows[0]) for row in rows):
        return rows
    header, *body = rows
    if name == "performance.csv":
        body = [row for row in body if row[header.index("metric")] in _UNCHANGED_METRICS]
    places = [place for place, column in enumerate(header) if column not in _CHANGED_COLUMNS]
    return [[row[place] for place in places] for row in (header, *body)]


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

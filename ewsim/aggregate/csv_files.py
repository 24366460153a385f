"""The CSV files of an output folder: making them, and checking them against the records."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ewsim.aggregate.cells import Cell, gather_cells
from ewsim.aggregate.comparison import comparison
from ewsim.aggregate.paired import paired, paired_cells
from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.summary import performance, summary
from ewsim.aggregate.table_options import TableOptions
from ewsim.notices import notify
from ewsim.records.current import CurrentRecords


def summary_differences(current: CurrentRecords, folder: Path) -> Iterator[str]:
    """Describe each place where the folder's CSV files differ from what its records give."""
    options = TableOptions.stored_in(folder)
    expected = frames(options.applied(gather_cells(current), current)[0], options)
    if _is_from_an_earlier_release(folder):
        notify(
            "note: an earlier release wrote these summaries, and judged power, validity and "
            "agreement otherwise. Those are checked once `ewsim tables` has written them anew"
        )
        expected = {
            name: expected[name] for name in ("summary.csv", "paired.csv") if name in expected
        }
    for name, frame in expected.items():
        yield from _differences(folder / name, frame)


def _is_from_an_earlier_release(folder: Path) -> bool:
    path = folder / "ranking.csv"
    return not path.is_file() or b"rank_lower" not in path.read_bytes().partition(b"\n")[0]


def _differences(path: Path, frame: pd.DataFrame) -> Iterator[str]:
    if not path.is_file():
        yield f"{path} is missing"
        return
    found = _rows(path.read_text(encoding="utf-8", errors="replace"))
    header, *expected = _rows(csv_text(frame))
    if found[:1] != [header] or any(len(row) != len(header) for row in found):
        yield f"{path} does not have the columns {','.join(header)}"
    elif len(found) - 1 != len(expected):
        yield f"{path} has {len(found) - 1} rows, but the records give {len(expected)}"
    else:
        naming = header.index("metric" if "metric" in header else "method") + 1
        for line, (stored, derived) in enumerate(zip(found[1:], expected, strict=True), start=2):
            for column, was, now in zip(header, stored, derived, strict=True):
                if not _same(was, now):
                    cell = ",".join(derived[:naming])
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
    """Return each CSV file's rows under its name. `--methods` limits only the ranking and pairs."""
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells)}
    found["ranking.csv"] = ranking(options.chosen(cells))
    if len(compared := comparison(cells)):
        found["comparison.csv"] = compared
    if options.against:
        found["paired.csv"] = paired(paired_cells(options.chosen(cells), options.against, cells))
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

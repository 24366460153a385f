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
from ewsim.aggregate.paired import paired
from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.summary import measured, performance, summary
from ewsim.aggregate.table_options import TableOptions
from ewsim.plugins.importing import locate
from ewsim.records.current import CurrentRecords

# An earlier release wrote its files without these.
_LATER_COLUMNS = {
    "comparison.csv": ["passed_by", "cause"],
    "ranking.csv": ["score_with_failures", "note"],
}


def summary_differences(current: CurrentRecords, folder: Path) -> Iterator[str]:
    """Describe each place where the folder's CSV files differ from what its records give."""
    options = TableOptions.stored_in(folder)
    for name, frame in frames(
        with_measures(gather_cells(current), current, options), options
    ).items():
        path = folder / name
        if not path.is_file():
            if name != "ranking.csv":  # the first release wrote none
                yield f"{path} is missing"
            continue
        found = _rows(path.read_text(encoding="utf-8", errors="replace"))
        later = [
            column for column in _LATER_COLUMNS.get(name, []) if column not in next(iter(found), [])
        ]
        header, *expected = _rows(csv_text(frame.drop(columns=later)))
        if found[:1] != [header] or any(len(row) != len(header) for row in found):
            yield f"{path} does not have the columns {','.join(header)}"
        elif len(found) - 1 != len(expected):
            yield f"{path} has {len(found) - 1} rows, but the records give {len(expected)}"
        else:
            for line, (stored, derived) in enumerate(
                zip(found[1:], expected, strict=True), start=2
            ):
                for column, was, now in zip(header, stored, derived, strict=True):
                    if not _same(was, now):
                        cell = ",".join(
                            derived[
                                : header.index("metric" if "metric" in header else "method") + 1
                            ]
                        )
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


def with_measures(cells: list[Cell], current: CurrentRecords, options: TableOptions) -> list[Cell]:
    """Import the measures that the options name, and add their values to the cells."""
    measures = {path.rpartition(".")[2]: locate("measure", path)[1] for path in options.measures}
    return measured(cells, current, measures)


def frames(cells: list[Cell], options: TableOptions) -> dict[str, pd.DataFrame]:
    """Return each CSV file's rows under its name. `--methods` limits only the ranking and pairs."""
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells)}
    found["ranking.csv"] = ranking(options.chosen(cells))
    if len(compared := comparison(cells)):
        found["comparison.csv"] = compared
    if options.against:
        found["paired.csv"] = paired(options.chosen(cells), options.against, among=cells)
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

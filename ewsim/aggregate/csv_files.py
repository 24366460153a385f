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
from ewsim.records.store import FORMAT

_OPTIONAL = ("comparison.csv", "paired.csv")
_FIRST_FORMAT = {"ranking.csv": 2, "tuning.csv": 4}  # that has the file, if it is not the first
# The format in which a column was added or last defined anew, if that was not the first.
_DEFINED_IN = {
    "comparison.csv": dict.fromkeys(
        "z verdict passed_by cause printed_rounding printed_reps".split(), 3
    ),
    "ranking.csv": dict.fromkeys("valid_share relative_length score_with_failures note".split(), 3)
    | dict.fromkeys("rank rank_lower rank_upper shown_valid undecided".split(), 4),
}


def written_format(current: CurrentRecords, folder: Path) -> int:
    """Return the format of the release that wrote the folder's summaries."""
    return FORMAT if OutputFiles(folder).has_list else max(plan.format for plan in current.plans)


def summary_differences(
    expected: Mapping[str, pd.DataFrame], current: CurrentRecords, folder: Path
) -> Iterator[str]:
    """Describe each CSV file that is missing, left over, or not the `expected` one."""
    present, version = OutputFiles(folder), written_format(current, folder)
    for name in _OPTIONAL:
        if present.has(name) and name not in expected:
            yield f"{folder / name} cannot be checked without {OPTIONS_FILE}: run `ewsim tables`"
    for name, frame in expected.items():
        path = folder / name
        is_due = _FIRST_FORMAT.get(name, 1) <= version
        if path.is_file() and (is_due or present.has(name)):
            texts = _read(path), csv_text(frame)
            both = (_comparable(_rows(text), name, version) for text in texts)
            yield from _differences(path, *both)
        elif is_due:
            yield f"{path} is missing"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace")


def _comparable(rows: list[list[str]], name: str, version: int) -> list[list[str]]:
    """Keep what a release of this format and today's code define alike."""
    if version == FORMAT or not rows or any(len(row) != len(rows[0]) for row in rows):
        return rows
    defined_in = _DEFINED_IN.get(name, {})
    places = [place for place, column in enumerate(rows[0]) if defined_in.get(column, 1) <= version]
    header, *body = ([row[place] for place in places] for row in rows)
    if version < 3 and "metric" in header:  # an interval that ends at 0 then counted as power
        body = [row for row in body if row[header.index("metric")] != "power"]
    return [header, *(sorted(body) if name == "ranking.csv" else body)]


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
    """Return each CSV file's rows under its name. `--methods` limits only the ranking and pairs."""
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells)}
    found |= {"ranking.csv": ranking(options.chosen(cells)), "tuning.csv": tuning(cells)}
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

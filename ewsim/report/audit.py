"""Checking a folder's CSV files against its records."""

import csv
import io
import math
from collections.abc import Iterator
from pathlib import Path

from ewsim.records.results import Results
from ewsim.report import escaping
from ewsim.report.cells import gather
from ewsim.report.outputs import frames, with_measures
from ewsim.report.view import View

# An earlier release wrote its files without these.
_LATER_COLUMNS = {
    "comparison.csv": ["passed_by", "cause"],
    "ranking.csv": ["score_with_failures", "note"],
}


def summary_differences(results: Results, folder: Path) -> Iterator[str]:
    view = View.stored_in(folder)
    for name, frame in frames(with_measures(gather(results), results, view), view).items():
        path = folder / name
        if not path.is_file():
            if name != "ranking.csv":  # the first release wrote none
                yield f"{path} is missing"
            continue
        found = _rows(path.read_text(encoding="utf-8", errors="replace"))
        later = [
            column for column in _LATER_COLUMNS.get(name, []) if column not in next(iter(found), [])
        ]
        header, *expected = _rows(escaping.csv(frame.drop(columns=later)))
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
    """Equal, but for the last of the eight digits, which another machine may round otherwise."""
    try:
        return first == second or math.isclose(
            float(first), float(second), rel_tol=2e-7, abs_tol=1e-12
        )
    except ValueError:
        return False

"""Checking all that a folder hands to a reader against its records."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions
from ewsim.errors import require
from ewsim.records.current import CurrentRecords
from ewsim.records.output_files import OutputFiles
from ewsim.records.verify import Check, inconsistent_records
from ewsim.report.outputs import FIGURE_MARK, REPORT, Outputs, csv_text, figure_mark
from ewsim.report.study_result import StudyResult
from ewsim.text import counted, listed

# Figures differ between versions of Matplotlib, and warnings follow the state of the user's code.
_NOT_FROM_RECORDS = re.compile(
    r'<section id="figures">.*?</section>|<p><b>Warning:</b>.*?</p>', re.S
)
CONTEXT = 30  # characters that are shown on each side of a difference
_OPTIONAL = ("comparison.csv", "paired.csv")


def require_todays_tables(current: CurrentRecords, folder: Path) -> None:
    """Refuse to check files that a release before 2.0 laid out, since they would all differ."""
    has_run_since = not current.plans[-1].environment["ewsim"].startswith(("0.", "1."))
    require(
        has_run_since or b",relative_width" in OutputFiles(folder).content("ranking.csv"),
        f"an earlier release wrote the tables of {folder}: rebuild them with `ewsim tables` first",
    )


def check_folder(current: CurrentRecords, folder: Path) -> Check:
    """Check the records against themselves, and the other files against them. It makes no call."""
    outputs = Outputs(StudyResult(current, folder), TableOptions.stored_in(folder))
    present = OutputFiles(folder)
    check = Check([f"{path} is damaged" for path in current.damaged])
    check.differences += inconsistent_records(current)
    check.differences += _summary_differences(outputs.frames, folder)
    check.compared.append(f"The summaries match all {len(current.calls):,} stored calls.")
    _check_texts(check, outputs, present, folder)
    _check_figures(check, present, folder)
    return check


def _check_texts(check: Check, outputs: Outputs, present: OutputFiles, folder: Path) -> None:
    """Compare the tables and the report."""
    expected = outputs.tables | {REPORT: outputs.report(images=[])}
    tables = [name for name in present.names() if name.startswith("tables/")]
    found = [name for name in dict.fromkeys([*expected, *tables]) if (folder / name).is_file()]
    differences = {name: _difference(folder / name, expected.get(name)) for name in found}
    if differences.get(REPORT) == "" and present.is_edited(REPORT):
        differences[REPORT] = f"{folder / REPORT} has been edited, in a figure or a warning"
    if same := [name for name in found if not differences[name]]:
        report = f" and {REPORT}" if REPORT in same else ""
        files = counted(len({*same} - {REPORT}), "file")
        check.compared.append(f"The records also give {files} of tables{report}.")
    if absent := [name for name in expected if name not in found]:
        check.left_out.append(f"{listed(absent, 4)}, which the folder lacks")
    check.differences += filter(None, differences.values())


def _difference(path: Path, expected: str | None) -> str:
    """Describe the first place where the file differs from the text that the records give."""
    if expected is None:
        return f"{path} is not among the tables that the records give"
    found, right = (
        _NOT_FROM_RECORDS.sub("", text).splitlines()
        for text in (path.read_text("utf-8", errors="replace"), expected)
    )
    if found == right:
        return ""
    was, now = next(
        pair for pair in zip_longest(found, right, fillvalue="(end)") if pair[0] != pair[1]
    )
    place = next(i for i, pair in enumerate(zip_longest(was, now)) if pair[0] != pair[1])
    was, now = (line[max(place - CONTEXT, 0) : place + CONTEXT] for line in (was, now))
    return f"{path} has {was!r} where the records give {now!r}"


def _check_figures(check: Check, present: OutputFiles, folder: Path) -> None:
    figures = [name for name in present.names() if name.startswith("figures/")]
    summary, options = (present.content(name) for name in ("summary.csv", OPTIONS_FILE))
    mark, is_summary_as_written = figure_mark(summary, options), present.intact("summary.csv")
    for name in figures:
        content = present.content(name)
        if present.is_edited(name):
            check.differences.append(f"{folder / name} has been edited")
        elif (
            is_summary_as_written
            and FIGURE_MARK.encode() in content
            and mark.encode() not in content
        ):
            check.differences.append(f"{folder / name} was drawn from other results")
    if figures:
        as_written = all(present.intact(name) for name in figures)
        check.left_out.append(
            "what the figures show" + (", though they are as ewsim drew them" if as_written else "")
        )


def _summary_differences(expected: Mapping[str, pd.DataFrame], folder: Path) -> Iterator[str]:
    """Describe each CSV file that is missing, left over, or not the `expected` one."""
    present = OutputFiles(folder)
    for name in _OPTIONAL:
        if present.has(name) and name not in expected:
            yield f"{folder / name} cannot be checked without {OPTIONS_FILE}: run `ewsim tables`"
    for name, frame in expected.items():
        if (path := folder / name).is_file():
            found = _rows(path.read_text("utf-8", errors="replace"))
            yield from _csv_differences(path, found, _rows(csv_text(frame)))
        else:
            yield f"{path} is missing"


def _csv_differences(path: Path, found: list[list[str]], derived: list[list[str]]) -> Iterator[str]:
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

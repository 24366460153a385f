"""Checking all that a folder hands to a reader against its records."""

import re
from collections import Counter
from fnmatch import fnmatch
from itertools import zip_longest
from pathlib import Path

from ewsim.aggregate.csv_files import is_of_earlier_release, summary_differences
from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions
from ewsim.datafiles.names import listed
from ewsim.records.current import CurrentRecords
from ewsim.records.output_files import OutputFiles
from ewsim.records.verify import Check, inconsistent_records
from ewsim.report.outputs import FIGURE_MARK, REPORT, Outputs, figure_mark
from ewsim.report.study_result import StudyResult
from ewsim.text import counted

# Figures differ between versions of Matplotlib, and warnings follow the state of the user's code.
_NOT_FROM_RECORDS = re.compile(
    r'<section id="figures">.*?</section>|<p><b>Warning:</b>.*?</p>', re.S
)
_REPORTED_CELL = re.compile(r"<td[^>]*>\s*(?:<\w+[^>]*>)?([\d.]+)")
CONTEXT = 30  # characters that are shown on each side of a difference


def check_folder(current: CurrentRecords, folder: Path) -> Check:
    """Check the records against themselves, and the other files against them. It makes no call."""
    outputs = Outputs(StudyResult(current, folder), TableOptions.stored_in(folder))
    present, is_earlier = OutputFiles(folder), is_of_earlier_release(current, folder)
    check = Check([f"{path} is damaged" for path in current.damaged])
    check.differences += inconsistent_records(current)
    check.differences += summary_differences(outputs.frames, is_earlier, folder)
    check.compared.append(f"The summaries match all {len(current.calls):,} stored calls.")
    differences = _check_texts(check, outputs, present, folder)
    if not is_earlier:
        check.differences += differences.values()
    else:  # whose layout is another, and whose edits only the checksums can show in full
        _search_tables(check, outputs, present, folder)
        others = [name for name in (*outputs.frames, *differences) if (folder / name).is_file()]
        edited = filter(present.is_edited, others)
        check.differences += [f"{folder / name} has been edited" for name in edited]
        if others:
            rest = f"anything else in {listed(others, 4)}, which an earlier release wrote otherwise"
            check.left_out.append(rest)
    _check_figures(check, present, folder)
    return check


def _check_texts(
    check: Check, outputs: Outputs, present: OutputFiles, folder: Path
) -> dict[str, str]:
    """Compare the tables and the report, and describe those that differ, by their names."""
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
    return {name: text for name, text in differences.items() if text}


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


def _search_tables(check: Check, outputs: Outputs, present: OutputFiles, folder: Path) -> None:
    """Look for each coverage and length in tables of any layout."""
    metrics, digits, whole = outputs.options.metrics, outputs.options.digits, []
    values = {  # the points of a sweep may share a cell
        (cell.entry and cell.entry.key, cell.target, cell.label, name): cell.mean_and_error(name)[0]
        for cell in outputs.cells
        for name in cell.metrics
        if name in metrics or not metrics
    }
    # The releases spell very small and very large numbers in different ways.
    expected = Counter(f"{each:.{digits}f}" for each in values.values() if 0.01 <= each < 1e4)
    for pattern in ("tables.md", "tables.tex", "tables/*.md", "tables/*.tex", REPORT):
        names = (name for name in present.names() if fnmatch(name, pattern))
        text = "".join(present.content(name).decode(errors="replace") for name in names)
        if pattern == REPORT:
            text = " ".join(_REPORTED_CELL.findall(text))
        found = Counter(re.findall(r"(?<![\d(])\d+\.\d+", text))
        # A large report shows only its first tables, and a user may have deleted some files.
        is_whole = found.total() >= expected.total() or (text and pattern.startswith("tables."))
        if is_whole and expected and digits:
            whole.append(pattern)
            if lost := listed(list(expected - found)):
                check.differences.append(f"{folder / pattern} lacks {lost}, which the records give")
    if whole:
        check.compared.append(f"The coverages and lengths are found in {listed(whole)}.")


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

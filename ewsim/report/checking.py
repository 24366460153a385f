"""Checking all that a folder hands to a reader against its records."""

import re
from itertools import zip_longest
from pathlib import Path

from ewsim.aggregate.csv_files import summary_differences, written_format
from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions
from ewsim.datafiles.names import listed
from ewsim.records.current import CurrentRecords
from ewsim.records.output_files import OutputFiles
from ewsim.records.store import FORMAT
from ewsim.records.verify import Check, inconsistent_records
from ewsim.report.outputs import FIGURE_MARK, REPORT, Outputs, figure_mark
from ewsim.report.study_result import StudyResult
from ewsim.text import counted

# Figures differ between versions of Matplotlib, and warnings follow the state of the user's code.
_NOT_FROM_RECORDS = re.compile(
    r'<section id="figures">.*?</section>|<p><b>Warning:</b>.*?</p>', re.S
)
CONTEXT = 30  # characters that are shown on each side of a difference


def check_folder(current: CurrentRecords, folder: Path) -> Check:
    """Check the records against themselves, and the other files against them. It makes no call."""
    outputs = Outputs(StudyResult(current, folder), TableOptions.stored_in(folder))
    present, is_earlier = OutputFiles(folder), written_format(current, folder) < FORMAT
    check = Check([f"{path} is damaged" for path in current.damaged])
    check.differences += inconsistent_records(current)
    check.differences += summary_differences(outputs.frames, current, folder)
    check.compared.append(f"The summaries match all {len(current.calls):,} stored calls.")
    if is_earlier:
        check.left_out.append("the columns that an earlier release defined otherwise, as the ranks")
    _check_texts(check, outputs, present, folder, is_earlier)
    _check_figures(check, present, folder)
    return check


def _check_texts(
    check: Check, outputs: Outputs, present: OutputFiles, folder: Path, is_earlier: bool
) -> None:
    expected = outputs.tables | {REPORT: outputs.report(images=[])}
    tables = [name for name in present.names() if name.startswith("tables/")]
    found = [name for name in dict.fromkeys([*expected, *tables]) if (folder / name).is_file()]
    differences = {name: _difference(folder / name, expected.get(name)) for name in found}
    if same := [name for name in found if not differences[name]]:
        kinds = [counted(len(set(same) - {REPORT}), "file") + " of tables"]
        check.compared.append(f"So do {' and '.join(kinds + [REPORT] * (REPORT in same))}.")
    if is_earlier and len(same) < len(found):
        names = listed([name for name in found if name not in same], 4)
        check.left_out.append(f"{names}, which an earlier release laid out otherwise")
    elif not is_earlier:
        check.differences += filter(None, differences.values())
    if absent := [name for name in expected if name not in found]:
        check.left_out.append(f"{listed(absent, 4)}, which the folder lacks")
    if REPORT in same and present.is_edited(REPORT):
        check.differences.append(f"{folder / REPORT} has been edited, in a figure or a warning")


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
    mark, is_summary_as_written = (
        figure_mark(summary, options),
        not present.is_edited("summary.csv"),
    )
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

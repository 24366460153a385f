"""Printing what went wrong in a study, or is missing from its summaries."""

import shlex
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ewsim.notices import notify
from ewsim.report.study_result import StudyResult
from ewsim.text import counted

MOST_CAUSES = 5


def report_trouble(result: StudyResult) -> None:
    """Print the damaged files, failures, warnings and records set aside, if there are any."""
    calls, folder = result.results.calls, result.folder
    report_damage(result.results.damaged)
    if failed := int(calls["error"].notna().sum()):
        hint = f" `ewsim replay {shlex.quote(str(folder))}` shows a traceback." if folder else ""
        notify(f"{counted(failed, 'call')} failed.{hint} The commonest causes:")
        _list(result.failures)
    elif len(result.failures):
        notify("some calls left out a row, which counts as a failure of that row:")
        _list(result.failures)
    for doubt in result.doubts:
        notify(f"warning: {doubt}")
    if warned := int(calls["warning_text"].notna().sum()):
        notify(f"{counted(warned, 'call')} gave warnings. The commonest:")
        _list(result.warnings)
    if result.has_printed and result.has_computed:
        place = folder / "logs" if folder else "the result's `printed`"
        notify(f"what the methods printed is in {place}")
    if older := list({cell.method: None for cell in result.cells if not cell.has_width}):
        notify(
            "note: regions that were stored before ewsim 2.0 have no width or power, so their "
            f"ranking is uncertain. A run with recompute=[{','.join(older)}] computes them anew"
        )
    if result.results.set_aside:
        apart = counted(result.results.set_aside, "call")
        notify(f"note: {apart} stored under other settings or by other code are kept apart")


def report_damage(paths: Iterable[Path]) -> None:
    for path in paths:
        notify(f"{path} is damaged and left out; a run computes its records again. Delete it then.")


def _list(causes: pd.DataFrame) -> None:
    for method, text, count in causes.head(MOST_CAUSES).itertuples(index=False):
        notify(f"  {count:,} x {method}: {text}")
    if len(causes) > MOST_CAUSES:
        notify(f"  and {len(causes) - MOST_CAUSES} more")

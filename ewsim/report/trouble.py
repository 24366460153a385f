"""Saying what went wrong in a study, or is missing from its summaries."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ewsim.notices import notify
from ewsim.records.results import Results
from ewsim.records.store import positions_by
from ewsim.report.study_result import StudyResult
from ewsim.study.plan import Scenario
from ewsim.study.signature import is_same_data
from ewsim.text import counted

MOST_CAUSES = 5


def tell_of_trouble(result: StudyResult) -> None:
    calls, folder = result.results.calls, result.folder
    tell_of_damage(result.results.damaged)
    if failed := int(calls["error"].notna().sum()):
        hint = f" `ewsim replay {shlex.quote(str(folder))}` shows a traceback." if folder else ""
        notify(f"{counted(failed, 'call')} failed.{hint} The commonest causes:")
        _list(result.failures)
    elif len(result.failures):
        notify("some calls left out a row, which counts as a failure of that row:")
        _list(result.failures)
    for doubt in doubts_about_data(result.results):
        notify(f"warning: {doubt}")
    if warned := int(calls["warning_text"].notna().sum()):
        notify(f"{counted(warned, 'call')} gave warnings. The commonest:")
        _list(result.warnings)
    if result.has_printed and result.has_computed:
        place = folder / "logs" if folder else "the result's `printed`"
        notify(f"what the methods printed is in {place}")
    if result.results.set_aside:
        apart = counted(result.results.set_aside, "call")
        notify(f"note: {apart} stored under other settings or by other code are kept apart")


def doubts_about_data(results: Results) -> Iterator[str]:
    """Whether a process repeats one data set, or has given the methods different ones."""
    calls, scenarios = results.calls, {each.scenario.id: each.scenario for each in results.entries}
    calls = calls[calls["data_signature"].notna()]
    reps, signatures = calls["rep"].to_numpy(), calls["data_signature"].to_numpy(float)
    alike, unlike = [], []
    for (key,), own in positions_by(calls, ["scenario"]).items():  # in the order of `rep`
        is_same_rep = np.diff(reps[own]) == 0
        if not is_same_rep.all() and np.ptp(signatures[own]) == 0:
            alike.append(scenarios[key])
        if not is_same_data(signatures[own][1:], signatures[own][:-1])[is_same_rep].all():
            unlike.append(scenarios[key])
    if alike:
        yield (
            f"the data sets are all alike in {_places(alike)}, so the replications say nothing "
            "new and the Monte Carlo errors are wrong. A process must draw from its rng"
        )
    if unlike:
        yield (
            f"the methods saw different data in {_places(unlike)}. Such replications are not "
            f"paired, and recompute=[{unlike[0].process}] computes them all anew"
        )


def _places(scenarios: Sequence[Scenario]) -> str:
    first = f"{scenarios[0].process} {scenarios[0]}".strip()
    return f"{counted(len(scenarios), 'scenario')} ({first}{', ...' if scenarios[1:] else ''})"


def tell_of_damage(paths: Iterable[Path]) -> None:
    for path in paths:
        notify(f"{path} is damaged and left out; a run computes its records again. Delete it then.")


def _list(causes: pd.DataFrame) -> None:
    for method, text, count in causes.head(MOST_CAUSES).itertuples(index=False):
        notify(f"  {count:,} x {method}: {text}")
    if len(causes) > MOST_CAUSES:
        notify(f"  and {len(causes) - MOST_CAUSES} more")

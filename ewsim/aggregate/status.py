"""How far a study has got, and what went wrong in it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ewsim.aggregate.metrics import MOST_REPEATS, repeats
from ewsim.records.current import CurrentRecords
from ewsim.records.store import PAIR, positions_by
from ewsim.simulation.plan import Scenario
from ewsim.simulation.replication import WHY_OTHER_DATA, is_same_data
from ewsim.text import counted

CAUSE_CHARACTERS = 120


def status(current: CurrentRecords) -> pd.DataFrame:
    """Count the done, failed and missing calls of each entry, and estimate the seconds left.

    The time comes from the method's calls on that scenario, or else on any. It is NaN for a method
    that has no call yet.
    """
    calls = current.calls
    reps, seconds = calls["rep"].to_numpy(), calls["seconds"].to_numpy()
    has_failed = calls["error"].notna().to_numpy()
    typical = {key: seconds[own].mean() for (key,), own in positions_by(calls, ["variant"]).items()}
    by_pair, rows = positions_by(calls, PAIR), []
    for entry in current.entries:
        own = by_pair.get(entry.key, reps[:0])
        failed, missing = int(has_failed[own].sum()), entry.reps - (reps[own] < entry.reps).sum()
        pace = seconds[own].mean() if len(own) else typical.get(entry.method.id, float("nan"))
        left = missing * pace if missing else 0.0
        rows.append((str(entry), entry.method.name, len(own) - failed, failed, missing, left))
    return pd.DataFrame(
        rows, columns=["scenario", "method", "done", "failed", "missing", "seconds"]
    )


def commonest_causes(
    calls: pd.DataFrame, column: str, more: Counter[tuple[str, str]] | None = None
) -> pd.DataFrame:
    """Count the lines of the `error` or `warning_text` column by method, the commonest first.

    Lines that differ only in their numbers, or only near their end, are one cause. `more` adds
    counts for further pairs of a method and a text.
    """
    texts = calls.loc[calls[column].notna(), ["method", column]].to_numpy(object)
    counts = Counter(map(tuple, texts)) + (more or Counter())
    rows = [
        (method, line, re.sub(r"[-+]?[\d.]*\d(e[-+]?\d+)?", "0", line)[:CAUSE_CHARACTERS], count)
        for (method, text), count in sorted(counts.items())
        for line in text.splitlines()
    ]
    lines = pd.DataFrame(rows, columns=["method", "text", "cause", "calls"])
    grouped = lines.groupby(["method", "cause"], as_index=False).agg(
        {"text": "first", "calls": "sum"}
    )
    ordered = grouped.sort_values("calls", ascending=False, kind="stable", ignore_index=True)
    return ordered.drop(columns="cause")


def doubts_about_data(current: CurrentRecords) -> Iterator[str]:
    """Yield a warning if a process repeats a data set, or gave the methods different ones."""
    calls, scenarios = current.calls, {each.scenario.id: each.scenario for each in current.entries}
    calls = calls[calls["data_signature"].notna()]
    reps, signatures = calls["rep"].to_numpy(), calls["data_signature"].to_numpy(float)
    estimates = calls["estimate"].to_numpy(float)
    alike, unlike, copies = [], [], 0
    for (key,), own in positions_by(calls, ["scenario"]).items():  # in the order of `rep`
        is_same_rep = np.diff(reps[own]) == 0
        firsts = own[np.append(True, ~is_same_rep)]
        if count := repeats(signatures[firsts], estimates[firsts]):
            alike.append(scenarios[key])
            copies += count
        if not is_same_data(signatures[own][1:], signatures[own][:-1])[is_same_rep].all():
            unlike.append(scenarios[key])
    if alike:
        yield (
            f"the same data sets come again in {_places(alike)}, with "
            f"{counted(copies, 'repeat')} in all. Those say nothing new, so a scenario with over "
            f"{MOST_REPEATS:.0%} of them gets no Monte Carlo error and no verdict. A process must "
            "draw from its rng, and keep no generator of its own"
        )
    if unlike:
        yield (
            f"the methods saw different data in {_places(unlike)}. Such replications are not "
            f"paired, and recompute=[{unlike[0].process}] computes them all anew. " + WHY_OTHER_DATA
        )


def _places(scenarios: Sequence[Scenario]) -> str:
    first = f"{scenarios[0].process} {scenarios[0]}".strip()
    return f"{counted(len(scenarios), 'scenario')} ({first}{', ...' if scenarios[1:] else ''})"

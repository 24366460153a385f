"""Estimating how long the missing calls would take."""

import itertools

import numpy as np
import pandas as pd

from ewsim.records.matching import Compute
from ewsim.runner.missing import MissingCalls, Workload, done_reps
from ewsim.simulation.plan import Call

MOST_TRIALS, TRIAL_SECONDS = 24, 2.0  # designs that are timed, for a method with no stored call
DRAW_SECONDS = 0.001  # for the data, which a record's own time leaves out


def forecast(workload: Workload, stored_calls: pd.DataFrame, compute: Compute) -> pd.DataFrame:
    """Return the `scenarios`, `calls` and `core_seconds` of each method that has work left."""
    by_method = workload.missing(done_reps(stored_calls, workload.retry)).by_method()
    stored_pace = dict(stored_calls.groupby("variant", observed=True)["seconds"].mean().items())
    rows = []
    for variant, missing in by_method.items():
        pace = stored_pace[variant] if variant in stored_pace else _timed(missing, compute)
        name, calls = missing.pairs[0][1].name, len(missing)
        rows.append((name, len(missing.pairs), calls, calls * (pace + DRAW_SECONDS)))
    table = pd.DataFrame(rows, columns=["method", "scenarios", "calls", "core_seconds"])
    return table.groupby("method", as_index=False).sum()


def _timed(missing: MissingCalls, compute: Compute) -> float:
    """Time a few of one method's calls, and return the mean seconds of a call.

    Whole designs are timed, since their calls share work.
    """

    def seconds(designs: list[list[Call]]) -> list[float]:
        return [records[0].seconds for records in compute([c for each in designs for c in each])]

    designs = list(itertools.islice(missing.designs(), len(missing.pairs) + MOST_TRIALS))
    designs = [designs[index] for index in np.random.default_rng(0).permutation(len(designs))]
    first = seconds(designs[:1])  # slowed by first use, but it says how many more are affordable
    affordable = min(MOST_TRIALS, int(TRIAL_SECONDS / (sum(first) + DRAW_SECONDS)))
    return float(np.mean(seconds(designs[1 : 1 + affordable]) or first))

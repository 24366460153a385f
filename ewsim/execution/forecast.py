"""What a run would compute, and about how long that would take."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ewsim.execution.runner import LEAST_CALL_SECONDS
from ewsim.execution.work import Work
from ewsim.records.matching import Compute
from ewsim.study.plan import Call

MOST_TRIALS, TRIAL_SECONDS = 24, 2.0  # designs that are timed, for a method with no stored call


def forecast(work: Work, stored_calls: pd.DataFrame, compute: Compute) -> pd.DataFrame:
    """For each method with work to do: its `scenarios`, `calls` and `core_seconds`."""
    by_method: dict[str, dict[int, list[Call]]] = defaultdict(lambda: defaultdict(list))
    for design, calls in enumerate(work.missing(stored_calls)):
        for call in calls:
            by_method[call.method.id][design].append(call)
    stored_pace = stored_calls.groupby("variant", observed=True)["seconds"].mean()
    rows = []
    for variant, by_design in by_method.items():
        designs = list(by_design.values())
        calls = [call for design in designs for call in design]
        pace = stored_pace[variant] if variant in stored_pace else _timed(designs, compute)
        scenarios = len({call.scenario.id for call in calls})
        rows.append(
            (calls[0].method.name, scenarios, len(calls), len(calls) * (pace + LEAST_CALL_SECONDS))
        )
    table = pd.DataFrame(rows, columns=["method", "scenarios", "calls", "core_seconds"])
    return table.groupby("method", as_index=False).sum()


def _timed(designs: list[list[Call]], compute: Compute) -> float:
    """Seconds a call. Whole designs are timed, since their calls share work."""

    def seconds(chosen: Iterable[int]) -> list[float]:
        calls = [call for index in chosen for call in designs[index]]
        return [records[0].seconds for records in compute(calls)]

    order = np.random.default_rng(0).permutation(len(designs))
    first = seconds(order[:1])  # slowed by first use, but it says how many more are affordable
    affordable = min(MOST_TRIALS, int(TRIAL_SECONDS / (sum(first) + LEAST_CALL_SECONDS)))
    return float(np.mean(seconds(order[1 : 1 + affordable]) or first))

"""Computing all the calls of one folder anew, in another."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ewsim.errors import require
from ewsim.files import require_writable
from ewsim.progress import Progress
from ewsim.records import store
from ewsim.records.current import CurrentRecords
from ewsim.records.spot_check import with_todays_code
from ewsim.runner.compute import RunOptions, compute_missing, open_pool
from ewsim.runner.missing import NO_RETRY, DoneReps, MissingCalls, Workload, done_reps
from ewsim.runner.supervisor import WorkerSetup
from ewsim.simulation.environment import environment
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Method, Plan, Scenario


@dataclass(frozen=True)
class _Repetition(Workload):
    """Just the replications that another folder holds, of each scenario and method."""

    wanted: list[tuple[Scenario, Method, np.ndarray]] = field(default_factory=list)

    def missing(self, done: DoneReps) -> MissingCalls:
        ordered = sorted(self.wanted, key=lambda each: each[0].stream)
        is_missing = np.zeros((len(ordered), 1 + max(reps.max() for *_, reps in ordered)), bool)
        for row, (scenario, method, reps) in zip(is_missing, ordered, strict=True):
            row[np.setdiff1d(reps, done.get((scenario.id, method.id), reps[:0]))] = True
        rows = np.flatnonzero(is_missing.any(axis=1))
        return MissingCalls([ordered[row][:2] for row in rows], is_missing[rows])


def rerun(
    current: CurrentRecords,
    plans: list[Plan],
    out: Path,
    jobs: int | Literal["all"],
    progress: Progress,
) -> None:
    """Compute the current calls in `out`, or those that it still lacks, and store these plans."""
    stored = store.read(out)
    require(
        {plan.created for plan in stored.plans} <= {plan.created for plan in plans},
        f"{out} holds another study: name a new folder",
    )
    parts = {(p.kind, p.path): p for entry in current.entries for p in entry.parts}
    plugins = {key: IsolatedPlugin(*key, part.packed) for key, part in parts.items()}
    versions = environment([plugin.provenance for plugin in plugins.values()])
    plans = stored.plans or [replace(plan, environment=versions) for plan in plans]

    def today(part: Any) -> Any:
        return with_todays_code([part], plugins[part.kind, part.path])[part.id]

    reps, entries = done_reps(current.calls, NO_RETRY), {each.key: each for each in current.entries}
    wanted = [
        (today(entries[k].scenario), today(entries[k].method), own) for k, own in reps.items()
    ]
    require_writable(out / "records")
    if not stored.plans:
        store.write_chunk(out, store.plans_as_json(plans), [])
    options = RunOptions(out, WorkerSetup.of_this_process({}), jobs, plans[-1].config["timeout"])
    with open_pool(options) as pool:
        compute_missing(_Repetition(plans, wanted=wanted), stored.calls, options, pool, progress)

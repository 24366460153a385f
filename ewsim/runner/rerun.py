"""Computing all the calls of one folder anew, in another."""

import functools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ewsim.errors import require
from ewsim.files import require_writable
from ewsim.plugins.provenance import Provenance
from ewsim.progress import Progress
from ewsim.records import store
from ewsim.records.current import CurrentRecords
from ewsim.records.saved_code import by_variables, with_variables
from ewsim.records.spot_check import with_todays_code
from ewsim.records.verify import Check, compare_rerun
from ewsim.runner.compute import RunOptions, compute_missing, compute_now, open_pool
from ewsim.runner.missing import NO_RETRY, DoneReps, MissingCalls, Workload, done_reps
from ewsim.runner.supervisor import WorkerSetup
from ewsim.simulation.environment import environment
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Method, Plan, Scenario, digest

_ORIGIN = "rerun_of"  # in the config of a rerun's plans, which tells its folder from a mere copy


@dataclass(frozen=True)
class _Repetition(Workload):
    """Just the replications that another folder holds, of each scenario and method."""

    wanted: list[tuple[Scenario, Method, np.ndarray]] = field(default_factory=list)

    def missing(self, done: DoneReps) -> MissingCalls:
        ordered = sorted(self.wanted, key=lambda each: each[0].stream)
        is_missing = np.zeros(
            (len(ordered), 1 + max((r.max() for *_, r in ordered), default=0)), bool
        )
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
) -> Check:
    """Compute the current calls in `out`, or those that it still lacks, and compare them all."""
    stored, origin = store.read(out), digest([(p.created, p.config.get(_ORIGIN)) for p in plans])
    require(
        all(plan.config.get(_ORIGIN) == origin for plan in stored.plans),
        f"{out} holds another study, or records that no rerun of this one made: name a new folder",
    )
    groups = [(variables, *_as_today(own, variables)) for variables, own in by_variables(current)]
    if not stored.plans:
        versions = environment([each for *_, used in groups for each in used])
        notes = {_ORIGIN: origin, "borrowed": []}
        plans = [replace(p, environment=versions, config=p.config | notes) for p in plans]
        require_writable(out / "records")
        store.write_chunk(out, store.plans_as_json(plans), [])
    plans, check, timeout = stored.plans or plans, Check(), plans[-1].config["timeout"]
    for variables, own, _ in groups:
        options = RunOptions(out, WorkerSetup.of_this_process(variables), jobs, timeout)
        parts = {entry.key: entry.parts for entry in own.entries}
        wanted = [(*parts[key], reps) for key, reps in done_reps(own.calls, NO_RETRY).items()]
        with open_pool(options) as pool:
            compute_missing(
                _Repetition(plans, wanted=wanted), stored.calls, options, pool, progress
            )
            compute = functools.partial(compute_now, pool, timeout=timeout)
            compare_rerun(check, own, store.read(out).records, compute)
    if len(stored.calls):
        check.compared.append(f"An earlier rerun had made {len(stored.calls):,} of these calls.")
    return check


def _as_today(
    current: CurrentRecords, variables: dict[str, str]
) -> tuple[CurrentRecords, list[Provenance]]:
    """Give the entries today's code, for the workers to run. Also return what that is made of."""
    parts = {(p.kind, p.path): p for entry in current.entries for p in entry.parts}
    with with_variables(variables):
        plugins = {key: IsolatedPlugin(*key, part.packed) for key, part in parts.items()}
        used = [plugin.provenance for plugin in plugins.values()]

    def today(part: Any) -> Any:
        return with_todays_code([part], plugins[part.kind, part.path])[part.id]

    entries = [
        replace(e, scenario=today(e.scenario), method=today(e.method)) for e in current.entries
    ]
    return replace(current, entries=entries), used

"""Making a folder's calls again on a pool of workers: a sample, or all of them in a new folder."""

import functools
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ewsim.errors import require
from ewsim.files import require_writable
from ewsim.progress import Progress
from ewsim.records import store, verify
from ewsim.records.saved_code import Reopened, store_objects
from ewsim.runner.compute import RunOptions, compute_missing, compute_now, open_pool
from ewsim.runner.missing import NO_RETRY, DoneReps, MissingCalls, Workload, done_reps
from ewsim.runner.supervisor import WorkerSetup
from ewsim.simulation.environment import environment, located
from ewsim.simulation.plan import Method, Plan, Scenario, digest

_ORIGIN = "rerun_of"  # in the config of a rerun's plans, which tells its folder from a mere copy


@dataclass(frozen=True)
class _Repetition(Workload):
    """Just the replications that another folder holds, of each scenario and method."""

    wanted: list[tuple[Scenario, Method, np.ndarray]] = field(default_factory=list)

    def missing(self, done: DoneReps) -> MissingCalls:
        return MissingCalls.among(self.wanted, done)


def verify_sample(study: Reopened, folder: Path, sample: pd.DataFrame) -> verify.Check:
    """Make the sampled calls again, and compare them with their records."""
    options = _options(study, folder, "all")
    with open_pool(options) as pool:
        compute = functools.partial(compute_now, pool, timeout=options.timeout)
        return verify.check_calls(study.current, sample, compute)


def rerun(
    study: Reopened, folder: Path, out: Path, jobs: int | Literal["all"], progress: Progress
) -> verify.Check:
    """Compute the current calls in `out`, or those that it still lacks, and compare them all."""
    current, stored, options = study.current, store.read(out), _options(study, out, jobs)
    plans = _plans_in(out, stored, study, folder)
    parts = {entry.key: entry.parts for entry in current.entries}
    store_objects([part for pair in parts.values() for part in pair], out)
    wanted = [(*parts[key], reps) for key, reps in done_reps(current.calls, NO_RETRY).items()]
    with open_pool(options) as pool:
        compute_missing(_Repetition(plans, wanted=wanted), stored.calls, options, pool, progress)
        compute = functools.partial(compute_now, pool, timeout=options.timeout)
        check = verify.compare_rerun(current, store.read(out).records, compute)
    if len(stored.calls):
        check.compared.append(f"An earlier rerun had made {len(stored.calls):,} of these calls.")
    return check


def _plans_in(out: Path, stored: store.StoredRecords, study: Reopened, folder: Path) -> list[Plan]:
    """Return the plans of the rerun in `out`, which a first attempt copies from the folder."""
    plans = store.read(folder).plans
    origin = {_ORIGIN: digest([(plan.created, plan.config.get(_ORIGIN)) for plan in plans])}
    require(
        all(plan.config.items() >= origin.items() for plan in stored.plans),
        f"{out} holds another study, or records that no rerun of this one made: name a new folder",
    )
    if stored.plans:
        return stored.plans
    versions = environment([each.provenance for each in study.plugins.values()])
    plans = [
        replace(
            plan,
            environment=versions,
            config=plan.config | origin,
            working_folder=os.path.relpath(located([plan.working_folder], folder)[0], out),
            borrowed=[],
        )
        for plan in plans
    ]
    require_writable(out / "records")
    store.write_chunk(out, store.plans_as_json(plans), [])
    return plans


def _options(study: Reopened, folder: Path, jobs: int | Literal["all"]) -> RunOptions:
    setup = WorkerSetup.of_this_process(study.variables)
    return RunOptions(folder, setup, jobs, study.current.plans[-1].config["timeout"])

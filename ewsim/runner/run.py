"""One run: plan it, decide which stored records count, and compute the missing calls."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from hydra.core.utils import env_override

from ewsim.config.hydra_session import RunRequest
from ewsim.config.sweep import compose_points
from ewsim.cores import worker_count
from ewsim.files import require_writable
from ewsim.notices import notify
from ewsim.plugins.packing import Packed
from ewsim.progress import Progress
from ewsim.records import store
from ewsim.records.current import dated_last, require_all_shown, store_plans
from ewsim.records.staleness import with_versions
from ewsim.records.takeover import renaming_notes, takeover_notes
from ewsim.runner import array_tasks, slurm
from ewsim.runner.compute import Pool, RunOptions, compute_missing, compute_now, open_pool
from ewsim.runner.dry_run import forecast
from ewsim.runner.launcher import launch
from ewsim.runner.missing import Retry, Workload, always_failing
from ewsim.runner.supervisor import WorkerSetup
from ewsim.simulation.grid import Planner
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Record
from ewsim.simulation.seeds import global_generators_restored

SLOWDOWN = 3  # a call in the spot check may take this many times the longest stored one


class RunOutcome(NamedTuple):
    """What the folder holds after a run, and how the run went."""

    stored: store.StoredRecords
    has_computed: bool
    failed_methods: list[str]  # those that failed on every call


class Run:
    """A planned run. Creating one refuses bad input, before anything is written."""

    def __init__(self, request: RunRequest, packed: Mapping[str, Packed]) -> None:
        self._request, self._points = request, compose_points(request)
        self._first = self._points[0]  # all points agree on how the run is carried out
        self._planner = Planner(packed)
        with env_override(self._first.variables), global_generators_restored():
            self.plans = self._planner.plans(self._points)
        self.plans[0] = replace(self.plans[0], command=request.study_words())
        require_all_shown(self.plans)
        self.out = Path(self._first.config.out).expanduser()
        self.names_folder, self.launcher = self._first.names_folder, self._first.launcher

    def carry_out(self, folder: Path, progress: Progress) -> RunOutcome:
        """Compute and store the calls that the folder lacks."""
        if self.launcher and self.launcher.is_slurm:
            slurm.require_slurm()
        require_writable(folder / "records")
        with self._prepared(folder) as (workload, stored, options, pool):
            stored = store_plans(workload.plans, stored, folder)
            if self.launcher:
                pool.close()  # its idle workers would sit on the login node
                parts = [point.runner.tasks for point in self._points]
                tasks = array_tasks.split(workload, parts, options)
                request = replace(self._request, overrides=self._first.overrides)
                count = launch(tasks, self.launcher, request)
            else:
                count = compute_missing(workload, stored.calls, options, pool, progress)
        if count:
            stored = store.read(folder)
        failed_methods = sorted(set(always_failing(workload.plans, stored.calls).values()))
        return RunOutcome(stored, count > 0, failed_methods)

    def forecast(self, folder: Path) -> pd.DataFrame:
        """Count and time the calls that the folder lacks, and write nothing."""
        with self._prepared(folder) as (workload, stored, options, pool):
            table = forecast(
                workload, stored.calls, lambda calls: compute_now(pool, calls, options.timeout)
            )
        table.attrs["cores"] = min(worker_count(options.jobs), worker_count("all"))
        return table

    @contextlib.contextmanager
    def _prepared(
        self, folder: Path
    ) -> Iterator[tuple[Workload, store.StoredRecords, RunOptions, Pool]]:
        """Read the folder, open the pool, and decide which of the stored records are stale."""
        for note in self._planner.notes.values():
            notify(f"note: {note}")
        config, stored, options = self._first.config, store.read(folder), self._options(folder)
        # A lower time limit for new calls must not make the stored ones look stale.
        longest = stored.calls["seconds"][stored.calls["label"].notna()].max()
        patience = config.timeout and max(config.timeout, SLOWDOWN * longest)

        with env_override(self._first.variables), open_pool(options) as pool:

            def compute(calls: Sequence[Call]) -> list[list[Record]]:
                return compute_now(pool, calls, patience)

            with global_generators_restored():
                plans, mended = with_versions(self.plans, stored, self._planner.plugin, compute)
            here = os.path.relpath(Path.cwd(), folder.resolve())
            plans = dated_last([replace(p, working_folder=here) for p in plans], stored.plans)
            for note in (*takeover_notes(plans, stored), *renaming_notes(plans, stored)):
                notify(f"note: {note}")
            retry = Retry(config.retry_failed, mended, config.timeout or math.inf)
            yield Workload(plans, retry), stored, options, pool

    def _options(self, folder: Path) -> RunOptions:
        point = self._first
        setup = WorkerSetup.of_this_process(point.variables)
        config, scheduler = point.config, point.runner.scheduler
        return RunOptions(folder.absolute(), setup, config.jobs, config.timeout, scheduler)

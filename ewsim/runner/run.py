"""One run: plan it, reuse the stored records that count, and compute the missing calls."""

import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from hydra.core.utils import env_override

from ewsim.config import readings
from ewsim.config.hydra_session import RunRequest, changed_switches
from ewsim.config.sweep import compose_points
from ewsim.cores import worker_count
from ewsim.files import require_writable
from ewsim.notices import notify
from ewsim.plugins.calling import global_generators_restored
from ewsim.plugins.packing import Packed
from ewsim.progress import Progress
from ewsim.records import store
from ewsim.records.current import store_plans
from ewsim.records.displacement import displacement_notes
from ewsim.records.saved_code import store_objects
from ewsim.records.staleness import Versions
from ewsim.runner import array_tasks, reuse, slurm
from ewsim.runner.compute import Pool, RunOptions, compute_missing, compute_now, open_pool
from ewsim.runner.launcher import launch
from ewsim.runner.missing import Retry, Workload, always_failing, done_reps, forecast
from ewsim.runner.supervisor import WorkerSetup
from ewsim.simulation.grid import Planner
from ewsim.simulation.plan import Plan, fields_of

MOST_READINGS = 5  # of a sweep, that a run names
SLOWDOWN = 3  # a call in the spot check may take this many times the longest stored one
TICK = 1e-5  # seconds between the dates of two plans


class RunOutcome(NamedTuple):
    """What the folder holds after a run, and how the run went."""

    stored: store.StoredRecords
    has_computed: bool
    failed_methods: list[str]  # those that failed on every call


class Run:
    """A planned run. Creating one refuses bad input, before anything is written."""

    def __init__(self, request: RunRequest, packed: Mapping[str, Packed], saves: bool) -> None:
        self._request, self._points = request, compose_points(request)
        self._first = self._points[0]  # all points agree on how the run is carried out
        self._planner = Planner(packed)
        with env_override(self._first.variables), global_generators_restored():
            self.grids = self._planner.grids(self._points)
        self.out = Path(self._first.config.out).expanduser()
        self.launcher = self._first.launcher
        self.is_kept = saves or self._first.names_folder  # and not made in a temporary folder
        self._reused, self._sources = Path(self._first.config.reuse or "").expanduser(), []
        if self._first.config.reuse:
            out = self.out if self.is_kept else None
            self._sources = reuse.sources_in(self._reused, self.grids, out)

    def carry_out(self, folder: Path, progress: Progress) -> RunOutcome:
        """Compute and store the calls that the folder lacks."""
        if self.launcher and self.launcher.is_slurm:
            slurm.require_slurm()
        require_writable(folder / "records")
        stored, options = store.read(folder), self._options(folder)
        with env_override(self._first.variables), open_pool(options) as pool:
            workload = self._workload(stored, folder, pool)
            store_objects([part for grid in self.grids for part in grid.parts], folder)
            if borrowed := self._borrowed(workload, stored, pool):
                workload.plans[0].borrowed.extend(
                    reuse.totals(stored.plans, self._reused, borrowed)
                )
                store.write_borrowed(folder, workload.plans, pd.concat(borrowed.values()))
                stored = store.read(folder)
            stored = store_plans(workload.plans, stored, folder)
            if self.launcher:
                pool.close()  # its idle workers would sit on the login node
                parts = [point.runner.tasks for point in self._points]
                one_point = replace(self._request, overrides=self._first.overrides)
                count = launch(
                    array_tasks.split(workload, parts, options), self.launcher, one_point
                )
            else:
                count = compute_missing(workload, stored.calls, options, pool, progress)
        if store.has_more(folder, stored):
            stored = store.read(folder)
        failed_methods = sorted(set(always_failing(workload.plans, stored.calls).values()))
        return RunOutcome(stored, count > 0, failed_methods)

    def forecast(self, folder: Path) -> pd.DataFrame:
        """Count and time the calls that the folder lacks, and write nothing."""
        stored, options = store.read(folder), self._options(folder)
        with env_override(self._first.variables), open_pool(options) as pool:
            workload = self._workload(stored, folder, pool)
            calls = _calls_with(stored, self._borrowed(workload, stored, pool))
            table = forecast(workload, calls, partial(compute_now, pool, timeout=options.timeout))
        table.attrs["cores"] = min(worker_count(options.jobs), worker_count("all"))
        table.attrs["reused"] = len(calls) - len(stored.calls)
        return table

    def _workload(self, stored: store.StoredRecords, folder: Path, pool: Pool) -> Workload:
        """Make the plans for what the folder holds, and tell the user what follows from that."""
        taken = {(grid.reading, *changed_switches(grid.config["reading"])) for grid in self.grids}
        for name, *changes in sorted(taken)[:MOST_READINGS]:
            notify(readings.described(name, changes))
        for note in self._planner.notes.values():
            notify(f"note: {note}")
        config, versions = self._first.config, self._versions(stored, pool, folder)
        for reason in versions.reasons:
            notify(f"{reason} Its old records are kept apart, and a run with it computes new ones.")
        for remark in versions.remarks:
            notify(remark)
        plans = self._plans(versions, stored.plans, folder)
        for note in displacement_notes(plans, stored):
            notify(f"note: {note}")
        return Workload(
            plans, Retry(config.retry_failed, versions.mended, config.timeout or math.inf)
        )

    def _plans(self, versions: Versions, earlier: list[Plan], folder: Path) -> list[Plan]:
        # Just after the earlier plans if need be, since the clocks of machines differ.
        now = max([time.time(), *(plan.created + TICK for plan in earlier)])
        here, plans = os.path.relpath(Path.cwd(), folder.resolve()), list[Plan]()
        for place, grid in enumerate(self.grids):
            asked = fields_of(grid)
            asked["scenarios"] = list(map(versions.of, grid.scenarios))
            asked["methods"] = list(map(versions.of, grid.methods))
            plans.append(
                Plan(
                    **asked,
                    created=now + TICK * place,
                    stale=versions.stale,
                    discarded=versions.discarded,
                    working_folder=here,
                    command=[] if place else self._request.study_words(),
                )
            )
        return plans

    def _versions(self, stored: store.StoredRecords, pool: Pool, folder: Path | None) -> Versions:
        """Decide which of these stored records are stale."""
        # A lower time limit for new calls must not make the stored ones look stale.
        longest = stored.calls["seconds"][stored.calls["label"].notna()].max()
        timeout = self._first.config.timeout
        compute = partial(compute_now, pool, timeout=timeout and max(timeout, SLOWDOWN * longest))
        with global_generators_restored():
            return Versions(self.grids, stored, self._planner.plugin, compute, folder)

    def _borrowed(
        self, workload: Workload, stored: store.StoredRecords, pool: Pool
    ) -> dict[Path, pd.DataFrame]:
        """Return the records that `reuse` supplies, by their source."""
        versions_in = partial(self._versions, pool=pool, folder=None)
        plans, borrowed = [*stored.plans, *workload.plans], dict[Path, pd.DataFrame]()
        for source in self._sources:
            missing = workload.missing(done_reps(_calls_with(stored, borrowed), workload.retry))
            wanted = reuse.trusted(missing, plans)
            records = reuse.reusable_records(source, wanted, self._first.config, versions_in)
            if len(records):
                borrowed[source] = records
        return borrowed

    def _options(self, folder: Path) -> RunOptions:
        point = self._first
        setup = WorkerSetup.of_this_process(point.variables)
        config, scheduler = point.config, point.runner.scheduler
        return RunOptions(folder.absolute(), setup, config.jobs, config.timeout, scheduler)


def _calls_with(stored: store.StoredRecords, borrowed: Mapping[Path, pd.DataFrame]) -> pd.DataFrame:
    """Return the first record of each call that is stored or borrowed."""
    more = [records.drop_duplicates(store.CALL) for records in borrowed.values()]
    return pd.concat([stored.calls, *more]) if more else stored.calls

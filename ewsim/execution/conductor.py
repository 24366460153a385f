"""A whole run, from its request to its stored records."""

import contextlib
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from hydra.core.utils import env_override

from ewsim.execution import array_task, runner, squeue
from ewsim.execution.backends import Backend, Execution, compute_now, open_backend
from ewsim.execution.forecast import forecast
from ewsim.execution.launch import launch
from ewsim.execution.task import Surroundings
from ewsim.execution.work import Retry, Work, always_failing
from ewsim.files import require_writable
from ewsim.notices import notify
from ewsim.plugins.packing import Packed
from ewsim.progress import Progress
from ewsim.records import store
from ewsim.records.announcing import announce, require_all_shown, takeover_notes
from ewsim.records.selection import dated_last
from ewsim.records.versions import versioned
from ewsim.study.config import Job
from ewsim.study.grid import Planner
from ewsim.study.hydra_app import Request
from ewsim.study.plan import Call
from ewsim.study.replication import Record
from ewsim.study.seeds import global_generators_restored, stream_signature

SLOWDOWN = 3  # a call that is checked may take this many times the longest that is stored


@dataclass(frozen=True)
class Outcome:
    stored: store.Contents
    has_computed: bool
    always_failing: list[str]  # names of methods


class Run:
    """Making one plans it, and so refuses bad input before anything is written."""

    def __init__(self, request: Request, jobs: Sequence[Job], packed: Mapping[str, Packed]) -> None:
        self._request, self._jobs, self._first = request, jobs, jobs[0]
        self._planner = Planner(packed)
        with env_override(self._first.variables), global_generators_restored():
            self._plans = self._planner.plans(jobs)
        require_all_shown(self._plans)

    def carry_out(self, folder: Path, progress: Progress) -> Outcome:
        launcher = self._first.launcher
        if launcher and launcher.is_slurm:
            squeue.require_slurm()
        require_writable(folder / "records")
        with self._prepared(folder) as (work, stored, execution, backend):
            stored = announce(work.plans, stored, folder)
            if launcher:
                backend.close()  # its idle workers would sit on the login node
                parts = [job.runner.tasks for job in self._jobs]
                tasks = array_task.split(work.plans, parts, work.retry, execution)
                count = launch(
                    tasks, launcher, replace(self._request, overrides=self._first.overrides)
                )
            else:
                count = runner.run(work, stored.calls, execution, backend, progress)
        if count:
            stored = store.read(folder)
        failing = sorted(set(always_failing(work.plans, stored.calls).values()))
        return Outcome(stored, count > 0, failing)

    def forecast(self, folder: Path) -> pd.DataFrame:
        """Writes nothing."""
        with self._prepared(folder) as (work, stored, execution, backend):
            return forecast(
                work, stored.calls, lambda calls: compute_now(backend, calls, execution.timeout)
            )

    @contextlib.contextmanager
    def _prepared(self, folder: Path) -> Iterator[tuple[Work, store.Contents, Execution, Backend]]:
        """The work, with the versions that the folder's records bear out."""
        for note in self._planner.notes.values():
            notify(f"note: {note}")
        settings, stored = self._first.settings, store.read(folder)
        execution = self._execution(folder)
        # A lower limit for new calls says nothing against the stored ones.
        longest = stored.calls["seconds"][stored.calls["label"].notna()].max()
        patience = settings.timeout and max(settings.timeout, SLOWDOWN * longest)

        with env_override(self._first.variables), open_backend(execution) as backend:

            def compute(calls: Sequence[Call]) -> list[list[Record]]:
                return compute_now(backend, calls, patience)

            with global_generators_restored():
                plans, mended = versioned(self._plans, stored, self._planner.plugin, compute)
            plans = dated_last(plans, stored.plans)
            for note in takeover_notes(plans, stored):
                notify(f"note: {note}")
            retry = Retry(settings.retry_failed, mended, settings.timeout or math.inf)
            yield Work(plans, retry), stored, execution, backend

    def _execution(self, folder: Path) -> Execution:
        job = self._first
        search_path = [str(Path(entry).absolute()) for entry in sys.path]
        surroundings = Surroundings(str(Path.cwd()), search_path, job.variables, stream_signature())
        return Execution(
            folder.absolute(),
            surroundings,
            job.settings.jobs,
            job.settings.timeout,
            job.runner.scheduler,
        )

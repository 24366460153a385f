"""Where tasks run: on this machine through joblib, or on a Dask cluster."""

import contextlib
import math
import threading
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import joblib

from ewsim.cores import worker_count
from ewsim.execution.supervisor import Supervisor
from ewsim.execution.task import Answer, Surroundings, Task
from ewsim.study.plan import Call
from ewsim.study.replication import Record, compile_kernels

Finished = Generator[tuple[Task, list[Answer]], None, None]


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. Nothing here changes a result."""

    folder: Path
    surroundings: Surroundings
    jobs: int | Literal["all"] = "all"
    timeout: float | None = None
    scheduler: str | None = None


class Backend(Protocol):
    """It starts nothing before its first task."""

    def width(self) -> int:
        """How many tasks can run at once."""

    def map(self, tasks: Iterable[Task]) -> Finished:
        """Each task with its answers, as they finish. Tasks are taken only as they are needed."""

    def close(self) -> None: ...


@contextlib.contextmanager
def open_backend(execution: Execution) -> Iterator[Backend]:
    backend: Backend
    if execution.scheduler:
        from ewsim.execution.dask_backend import DaskBackend

        backend = DaskBackend(execution.scheduler, execution.jobs, execution.surroundings)
    else:
        backend = LocalBackend(worker_count(execution.jobs), execution.surroundings)
    with contextlib.closing(backend):
        yield backend


class LocalBackend:
    def __init__(self, jobs: int, surroundings: Surroundings) -> None:
        self._jobs, self._supervisor = jobs, Supervisor(surroundings)
        self._compiling = threading.Lock()

    def width(self) -> int:
        return self._jobs

    def map(self, tasks: Iterable[Task]) -> Finished:
        parallel = joblib.Parallel(
            self._jobs, backend="threading", return_as="generator_unordered", batch_size=1
        )
        finished = parallel(joblib.delayed(self._run)(task) for task in tasks)
        try:
            for each in finished:  # noqa: UP028
                yield each
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's note on abandoned tasks
                finished.close()

    def _run(self, task: Task) -> tuple[Task, list[Answer]]:
        with self._compiling:  # once here, and not by every worker
            compile_kernels((call.method for call in task.calls), for_others=True)
        return task, self._supervisor.run(task)

    def close(self) -> None:
        self._supervisor.stop()


def compute_now(
    backend: Backend, calls: Sequence[Call], timeout: float | None
) -> list[list[Record]]:
    """The records of each call, in order. Nothing is stored."""
    if not calls:
        return []
    size = math.ceil(len(calls) / (2 * backend.width()))
    tasks = [Task(list(calls[at : at + size]), timeout) for at in range(0, len(calls), size)]
    finished = {id(task): answers for task, answers in backend.map(tasks)}
    return [answer.records for task in tasks for answer in finished[id(task)]]

"""Computing whatever a folder still lacks of its plans."""

import itertools
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from joblib import Parallel, delayed

from ewsim.execution.backends import dask_backend, local_backend, worker_count
from ewsim.execution.supervisor import Context, run_task
from ewsim.records import store
from ewsim.records.results import entries_of
from ewsim.study.plan import Call, Plan
from ewsim.study.replication import Record, compile_kernels

TASK_SECONDS = 0.2  # long against its dispatch, and short against the patience of a user
LEAST_CALL_SECONDS = 0.002  # drawing the data, which a record's own time leaves out
Progress = Callable[[int, int], None]  # calls done, and calls to do in all


@dataclass(frozen=True)
class Execution:
    """How a run is carried out. Nothing here changes a result."""

    folder: Path
    jobs: int | Literal["all"] = "all"
    timeout: float | None = None
    retry_failed: bool = False
    scheduler: str | None = None
    shard: tuple[int, int] = (0, 1)  # (i, k): the replications that leave i when divided by k


def announce(plans: Sequence[Plan], folder: Path) -> list[Plan]:
    """Make these the folder's latest plans, and return them as stored."""
    stored = store.read(folder)
    # Clocks differ between the nodes of a cluster, and the newest plan must sort last.
    now = max([time.time(), *(plan.created + 1e-3 for plan in stored.plans)])
    dated = [replace(plan, created=now + 1e-5 * index) for index, plan in enumerate(plans)]

    def shown(some: Sequence[Plan]) -> list[object]:
        return [(each.key, each.tags, each.targets, each.reps) for each in entries_of(some)]

    if shown([*stored.plans, *dated]) != shown(stored.plans):
        store.write_chunk(folder, dated, [])
    return dated


def run(plans: Sequence[Plan], execution: Execution, progress: Progress) -> int:
    """Compute and store the missing calls; return their number. A stop keeps what was done."""
    designs = missing_calls(plans, execution)
    total = sum(map(len, designs))
    if total == 0:
        return 0
    context = Context(uuid.uuid4().hex, str(Path.cwd()), execution.timeout)
    if execution.scheduler:
        backend = dask_backend(execution.scheduler, context.run_id)
    else:
        backend = local_backend(worker_count(execution.jobs), context.run_id)
    writer, tasks = _ChunkWriter(execution.folder, plans), _Tasks(designs)
    with backend:
        compile_kernels(method for plan in plans for _, method in plan.pairs)  # once, not by all
        progress(0, total)
        parallel = Parallel(return_as="generator_unordered", batch_size=1)
        answers = parallel(delayed(run_task)(task, context) for task in tasks)
        try:
            for answer in answers:
                writer.add(answer)
                tasks.record(answer)
                progress(tasks.calls_done, total)
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's note on abandoned tasks
                answers.close()
            writer.flush()
    return total


def missing_calls(plans: Sequence[Plan], execution: Execution) -> list[list[Call]]:
    """The calls to make, in groups that share a design and so some of their work.

    Replication comes first in the order, so a run cut short has some of every scenario.
    """
    records = store.read(execution.folder).records
    if execution.retry_failed:
        records = records[records["error"].isna()]
    stored = records.groupby(["scenario", "variant"], observed=True)["rep"].agg(set).to_dict()
    groups: dict[tuple[int, str], list[Call]] = {}
    for plan in plans:
        for scenario, method in plan.pairs:
            known = stored.setdefault((scenario.id, method.id), set())
            for rep in set(range(plan.reps)[execution.shard[0] :: execution.shard[1]]) - known:
                groups.setdefault((rep, scenario.stream), []).append(Call(scenario, method, rep))
                known.add(rep)
    return [groups[key] for key in sorted(groups)]


class _Tasks:
    """Groups designs into tasks of about TASK_SECONDS, by the pace of the calls done so far."""

    def __init__(self, designs: Sequence[list[Call]]) -> None:
        self._designs = designs
        self.calls_done, self._seconds = 0, 0.0

    def record(self, answer: list[list[Record]]) -> None:
        self.calls_done += len(answer)
        self._seconds += sum(records[0].seconds + LEAST_CALL_SECONDS for records in answer)

    def __iter__(self) -> Iterator[list[Call]]:
        task: list[Call] = []
        for calls in self._designs:
            task += calls
            if len(task) * self._seconds >= TASK_SECONDS * self.calls_done:
                yield task
                task = []
        if task:
            yield task


class _ChunkWriter:
    """Writes often at first and then every half minute: a kill loses little, and files are few."""

    def __init__(self, folder: Path, plans: Sequence[Plan]) -> None:
        self._folder, self._plans = folder, plans
        self._waiting: list[Record] = []
        self._started = self._written = time.monotonic()

    def add(self, answer: list[list[Record]]) -> None:
        self._waiting += itertools.chain.from_iterable(answer)
        now = time.monotonic()
        if now - self._written >= min(max((now - self._started) / 10, 1), 30):
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            store.write_chunk(self._folder, self._plans, self._waiting)
        self._waiting, self._written = [], time.monotonic()

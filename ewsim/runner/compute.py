"""Computing the missing calls in batches on a pool of workers, and storing their records."""

import contextlib
import itertools
import math
import time
import uuid
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

import joblib
import pandas as pd

from ewsim.cores import worker_count
from ewsim.errors import InputError
from ewsim.notices import notify
from ewsim.progress import Progress
from ewsim.records import store
from ewsim.records.store import belongs_to
from ewsim.runner.missing import MissingCalls, Workload, done_reps
from ewsim.runner.supervisor import Batch, FinishedBatches, Supervisor, WorkerSetup
from ewsim.runner.worker import CallResult
from ewsim.simulation.plan import Call, Method, Plan
from ewsim.simulation.replication import Record, compile_kernels

if TYPE_CHECKING:
    from ewsim.runner.dask import DaskPool

BATCH_SECONDS = 0.2  # long against its dispatch, and short against the patience of a user
LARGEST_BATCH = 2000  # calls
HOPELESS_FAILURES = 20
MOST_RECORDS = 100_000  # that wait in memory


@dataclass(frozen=True)
class RunOptions:
    """Where and how a run is carried out. Nothing here changes a result."""

    folder: Path
    setup: WorkerSetup
    jobs: int | Literal["all"] = "all"
    timeout: float | None = None
    scheduler: str | None = None


class LocalPool:
    """Runs `jobs` batches at once, and starts no process before the first.

    Each joblib thread only watches a worker process.
    """

    def __init__(self, jobs: int, setup: WorkerSetup) -> None:
        self._jobs, self._supervisor = jobs, Supervisor(setup)

    def prepare(self, methods: Iterable[Method]) -> None:
        """Compile once here, so that no worker does and the first batch is not slowed."""
        compile_kernels(methods, for_others=True)

    def width(self) -> int:
        return self._jobs

    def map(self, batches: Iterable[Batch]) -> FinishedBatches:
        """Yield each batch with its results as it finishes, taking batches only as needed."""
        parallel = joblib.Parallel(
            self._jobs, backend="threading", return_as="generator_unordered", batch_size=1
        )
        finished = parallel(joblib.delayed(self._run)(batch) for batch in batches)
        try:
            for each in finished:  # noqa: UP028
                yield each
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's note on abandoned work
                finished.close()

    def _run(self, batch: Batch) -> tuple[Batch, list[CallResult]]:
        return batch, self._supervisor.run(batch)

    def close(self) -> None:
        self._supervisor.stop()


Pool: TypeAlias = "LocalPool | DaskPool"


@contextlib.contextmanager
def open_pool(options: RunOptions) -> Iterator[Pool]:
    """Open the Dask pool if the options name a scheduler, and otherwise the local one."""
    pool: Pool
    if options.scheduler:
        from ewsim.runner.dask import DaskPool

        pool = DaskPool(options.scheduler, options.jobs, options.setup)
    else:
        pool = LocalPool(worker_count(options.jobs), options.setup)
    with contextlib.closing(pool):
        yield pool


def compute_missing(
    workload: Workload,
    stored_calls: pd.DataFrame,
    options: RunOptions,
    pool: Pool,
    progress: Progress,
) -> int:
    """Compute and store the calls that are not among `stored_calls`, and return their number.

    If it is interrupted, the finished calls are still stored.
    """
    missing = workload.missing(done_reps(stored_calls, workload.retry))
    if not missing:
        return 0
    pairs = [(scenario.id, method.id) for plan in workload.plans for scenario, method in plan.pairs]
    successes = stored_calls[stored_calls["label"].notna() & belongs_to(stored_calls, pairs)]
    batcher = _Batcher(missing, options.timeout, set(successes["variant"].unique()))
    writer = ChunkWriter(options.folder, workload.plans)
    pool.prepare([method for _, method in missing.pairs])
    progress(0, batcher.total)
    try:
        with contextlib.closing(pool.map(batcher)) as finished:
            for batch, results in finished:
                for call, result in zip(batch.calls, results, strict=True):
                    writer.add(call, result)
                    batcher.record(call, result)
                writer.flush_when_due()
                progress(batcher.done, batcher.total)
    finally:
        writer.flush()
    return batcher.done


def compute_now(pool: Pool, calls: Sequence[Call], timeout: float | None) -> list[list[Record]]:
    """Return the records of each call, in order, without storing them."""
    if not calls:
        return []
    pool.prepare([call.method for call in calls])
    # The calls on one design stay together as in a run, since they may share work.
    by_design = itertools.groupby(calls, lambda call: (call.scenario.stream, call.rep, call.nudge))
    designs = [list(own) for _, own in by_design]
    size = math.ceil(len(designs) / (2 * pool.width()))
    shares = (designs[at : at + size] for at in range(0, len(designs), size))
    batches = [Batch([call for own in share for call in own], timeout) for share in shares]
    finished = {id(batch): results for batch, results in pool.map(batches)}
    return [result.records for batch in batches for result in finished[id(batch)]]


class _Batcher:
    """Cuts the missing calls into batches of about BATCH_SECONDS, by the pace so far.

    It gives up on a method that has never worked, once that has failed in each of its scenarios and
    HOPELESS_FAILURES times in all.
    """

    def __init__(self, missing: MissingCalls, timeout: float | None, working: set[str]) -> None:
        self._missing, self._timeout, self._working = missing, timeout, working
        self.done, self.total, self._seconds = 0, len(missing), 0.0
        self._failures: Counter[str] = Counter()
        self._given_up: set[str] = set()
        self._untried: dict[str, set[str]] = defaultdict(set)  # for each method, its scenarios
        for scenario, method in missing.pairs:
            self._untried[method.id].add(scenario.id)

    def record(self, call: Call, result: CallResult) -> None:
        """Count a finished call towards the pace, and towards its method's failures."""
        first, method = result.records[0], call.method.id
        self.done += 1
        self._seconds += result.seconds
        if first.label:  # some row has worked
            self._working.add(method)
            return
        self._failures[method] += 1
        self._untried[method].discard(call.scenario.id)
        is_hopeless = self._failures[method] >= HOPELESS_FAILURES and not self._untried[method]
        if is_hopeless and method not in self._working | self._given_up:
            self._given_up.add(method)
            notify(f"{call.method.name} has failed on all its calls so far, and gets no more")

    def __iter__(self) -> Iterator[Batch]:
        batch: list[Call] = []
        for calls in self._missing.designs():
            wanted = [call for call in calls if not self._is_given_up(call.method.id)]
            self.total -= len(calls) - len(wanted)
            batch += wanted
            is_long = len(batch) * self._seconds >= BATCH_SECONDS * self.done
            # Batches grow with the calls done, so that few are out when a method is given up.
            if batch and (is_long or len(batch) >= min(self.done / 2, LARGEST_BATCH)):
                yield Batch(batch, self._timeout)
                batch = []
        if batch:
            yield Batch(batch, self._timeout)

    def _is_given_up(self, method: str) -> bool:
        return method in self._given_up and method not in self._working


class ChunkWriter:
    """Collects results, and stores them often at first and then every half minute.

    So a run that is killed loses little, and a long run leaves few files.
    """

    def __init__(self, folder: Path, plans: Sequence[Plan]) -> None:
        self._folder, self._plans_json = folder, store.plans_as_json(plans)
        self._records: list[Record] = []
        self._printed: list[str] = []
        self._started = self._written = time.monotonic()
        stamp = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:6]}"
        self._log = folder / store.PRINTED_LOGS.replace("*", stamp)

    def add(self, call: Call, result: CallResult) -> None:
        self._records += result.records
        if result.printed:
            self._printed.append(f"--- {call}\n{result.printed.rstrip()}\n")

    def flush_when_due(self) -> None:
        now = time.monotonic()
        is_time = now - self._written >= min(max((now - self._started) / 10, 1), 30)
        if is_time or len(self._records) >= MOST_RECORDS:
            self.flush()

    def flush(self) -> None:
        """Store the waiting records as one chunk, and append what was printed to the log."""
        if self._records:
            store.write_chunk(self._folder, self._plans_json, self._records)
            self._plans_json = store.plans_to_repeat(self._plans_json)
        self._records, self._written = [], time.monotonic()
        printed, self._printed = self._printed, []
        if printed:
            self._append_to_log(printed)

    def _append_to_log(self, printed: list[str]) -> None:
        try:
            self._log.parent.mkdir(exist_ok=True)
            with self._log.open("a", encoding="utf-8", errors="replace") as log:
                log.writelines(printed)
        except OSError as error:
            raise InputError(f"cannot write {self._log}: {error.strerror}") from error

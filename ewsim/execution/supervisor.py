"""Running calls in worker processes that may hang or die, at the cost of that call alone.

joblib hands each task to a thread, here or on a Dask worker. The thread only watches a worker
process: a pool's own processes could not be stopped or lost one at a time.
"""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ewsim.errors import InputError
from ewsim.study.plan import Call
from ewsim.study.replication import Record, failure

ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# glibc would hand each freed Gram matrix back to the system, and fault its pages in again.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(96 * 2**20)}


@dataclass(frozen=True)
class Context:
    """What the tasks of one run share."""

    run_id: str
    folder: str  # where the user's own methods are imported from
    timeout: float | None


class _Worker:
    def __init__(self, folder: str) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        lifeline, self._lifeline = os.pipe()
        channels = (theirs.fileno(), lifeline)
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ewsim.execution.worker", *map(str, channels)],
            stdin=subprocess.DEVNULL,
            pass_fds=channels,
            cwd=folder if Path(folder).is_dir() else None,
            env=KEEP_MEMORY
            | os.environ
            | ONE_THREAD
            | {"PYTHONPATH": search_path, "PYTHONUNBUFFERED": "1"},
            process_group=0,  # Ctrl-C goes to the runner alone, which then stops the whole group
        )
        theirs.close()
        os.close(lifeline)

    def start(self, calls: Sequence[Call]) -> None:
        self.connection.send(calls)
        if problem := self.connection.recv():
            raise InputError(problem)

    def next_records(self, timeout: float | None) -> list[Record]:
        if not self.connection.poll(timeout):
            raise TimeoutError
        records: list[Record] = self.connection.recv()
        return records

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def discard(self) -> str:
        """Kill the worker, and say how it ended."""
        self.kill()
        self.connection.close()
        os.close(self._lifeline)
        code = self.process.returncode
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"


@dataclass
class _Pool:
    idle: list[_Worker] = field(default_factory=list)
    busy: set[_Worker] = field(default_factory=set)
    is_stopped: bool = False


_pools: dict[str, _Pool] = {}
_lock = threading.Lock()


def run_task(calls: Sequence[Call], context: Context) -> list[list[Record]]:
    """The records of each call, in order."""
    done: list[list[Record]] = []
    deaths = 0  # of workers on the current call
    while len(done) < len(calls):
        pool, worker = _acquire(context)
        has_started, start = False, time.perf_counter()
        try:
            worker.start(calls[len(done) :])
            has_started = True
            while len(done) < len(calls):
                start = time.perf_counter()
                done.append(worker.next_records(context.timeout))
                deaths = 0
        except (EOFError, OSError, InputError) as error:
            with _lock:
                pool.busy.remove(worker)
            ending, deaths = worker.discard(), deaths + 1
            if isinstance(error, InputError):
                raise
            if isinstance(error, TimeoutError):
                reason = f"Timeout: no answer within {context.timeout:g} s"
            elif deaths == 1:  # once may be the scheduler or the system; twice is the method
                continue
            elif has_started:
                reason = f"WorkerDied: the method ended its process ({ending})"
            else:
                raise InputError(f"a worker process cannot start ({ending})") from error
            done.append([failure(calls[len(done)], reason, time.perf_counter() - start)])
            deaths = 0
        else:
            with _lock:
                pool.busy.remove(worker)
                pool.idle.append(worker)
    return done


def _acquire(context: Context) -> tuple[_Pool, _Worker]:
    with _lock:
        pool = _pools.setdefault(context.run_id, _Pool())
        if pool.is_stopped:
            raise InputError("the run was stopped")
        worker = pool.idle.pop() if pool.idle else _Worker(context.folder)
        pool.busy.add(worker)
    return pool, worker


def stop_workers(run_id: str) -> None:
    """End the worker processes that this process holds for a run, and start no more."""
    with _lock:
        pool = _pools.setdefault(run_id, _Pool())
        pool.is_stopped = True
        for worker in pool.busy:
            worker.kill()  # the thread that watches it discards it
        while pool.idle:
            pool.idle.pop().discard()

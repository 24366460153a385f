"""Starting and watching worker processes, so that a hang or a crash costs only one call.

docs/development.md says why this is not a ready-made pool.
"""

import contextlib
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from ewsim.errors import InputError, describe_ending, require, with_stderr
from ewsim.plugins.r_session import SCRATCH_VARIABLE
from ewsim.records.store import timeout_error
from ewsim.runner.worker import CallResult, new_appending_file, take_text
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import failure
from ewsim.simulation.seeds import stream_signature

ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# glibc would hand each freed Gram matrix back to the system, and fault its pages in again.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(96 * 2**20)}
TICK = 0.05  # seconds


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker takes over from the process that started the run."""

    folder: str  # the working folder
    search_path: list[str]  # for imports
    variables: dict[str, str]  # of the environment
    random_stream: str

    @classmethod
    def of_this_process(cls, variables: dict[str, str]) -> "WorkerSetup":
        search_path = [str(Path(entry).absolute()) for entry in sys.path]
        return cls(str(Path.cwd()), search_path, variables, stream_signature())


class Batch(NamedTuple):
    """The calls that a worker gets in one go."""

    calls: list[Call]
    timeout: float | None  # for each call


FinishedBatches = Generator[tuple[Batch, list[CallResult]], None, None]


class WorkerExit(NamedTuple):
    """How a worker process ended, and the last things that it printed."""

    cause: str
    stdout: str
    stderr: str


class Supervisor:
    """Starts a worker process for each thread that needs one, and keeps it for the next batch."""

    def __init__(self, setup: WorkerSetup) -> None:
        self._setup = setup
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._is_stopped = False
        self._lock = threading.Lock()

    def run(self, batch: Batch) -> list[CallResult]:
        """Return the result of each call, in order. A call that hangs or crashes is a failure."""
        results: list[CallResult] = []
        suspect = None  # the position of the call that a worker last died on
        while len(results) < len(batch.calls):
            worker, has_started = self._acquire(), False
            try:
                worker.start(batch.calls[len(results) :])
                has_started = True
                for result in worker.results(batch.timeout):
                    results.append(result)
            except InputError:
                self._discard(worker)
                raise
            except (EOFError, OSError) as error:
                ended = self._discard(worker)
                if len(results) == len(batch.calls):
                    break
                if isinstance(error, TimeoutError) and batch.timeout:
                    reason = timeout_error(batch.timeout)
                elif suspect != len(results):  # once may be the system; twice is the method
                    suspect = len(results)
                    continue
                else:
                    said = with_stderr(f"({ended.cause})", ended.stderr)
                    require(has_started, f"a worker process cannot start {said}")
                    reason = f"WorkerDied: the method ended its process {said}"
                record = failure(batch.calls[len(results)], reason, worker.waited)
                results.append(CallResult([record], ended.stdout + ended.stderr, worker.waited))
            else:
                self._release(worker)
        return results

    def stop(self) -> None:
        """End all worker processes, and start no more."""
        with self._lock:
            self._is_stopped = True
            for worker in self._busy:
                worker.kill()  # the thread that watches it discards it
            while self._idle:
                self._idle.pop().discard()

    def _acquire(self) -> "WorkerProcess":
        with self._lock:
            require(not self._is_stopped, "the run was stopped")
            worker = self._idle.pop() if self._idle else WorkerProcess(self._setup)
            self._busy.add(worker)
        return worker

    def _release(self, worker: "WorkerProcess") -> None:
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)

    def _discard(self, worker: "WorkerProcess") -> WorkerExit:
        with self._lock:
            self._busy.remove(worker)
        return worker.discard()


class WorkerProcess:
    """One running `worker.py`, with the pipe and the files through which it is watched."""

    def __init__(self, setup: WorkerSetup) -> None:
        self._connection, theirs = multiprocessing.Pipe()
        lifeline, self._lifeline = os.pipe()
        self._streams = [new_appending_file() for _ in range(2)]
        self._results = new_appending_file(in_memory=True)
        self._scratch = tempfile.TemporaryDirectory(prefix="ewsim-", ignore_cleanup_errors=True)
        channels = (theirs.fileno(), lifeline, self._results.fileno())
        # On a Dask worker its own libraries come first.
        search_path = dict.fromkeys([*map(os.path.abspath, sys.path), *setup.search_path])
        own = {"PYTHONPATH": os.pathsep.join(search_path), "PYTHONUNBUFFERED": "1"}
        own[SCRATCH_VARIABLE] = self._scratch.name
        program = [sys.executable, "-P", "-m", "ewsim.runner.worker"]
        self._process = subprocess.Popen(
            [*program, *map(str, channels), setup.random_stream],
            stdin=subprocess.DEVNULL,
            stdout=self._streams[0],
            stderr=self._streams[1],
            pass_fds=channels,
            cwd=setup.folder if Path(setup.folder).is_dir() else None,
            env=KEEP_MEMORY | os.environ | ONE_THREAD | own | setup.variables,
            process_group=0,  # Ctrl-C goes to the runner alone, which then stops the whole group
        )
        self.waited = 0.0  # seconds, for the call in hand
        theirs.close()
        os.close(lifeline)

    def start(self, calls: Sequence[Call]) -> None:
        """Send the calls, and wait until the worker has loaded their code."""
        os.ftruncate(self._results.fileno(), 0)
        self._connection.send(calls)
        self._receive()

    def results(self, timeout: float | None) -> Iterator[CallResult]:
        """Yield the results of the started calls.

        After the finished ones, it raises `EOFError` if the worker has died, and `TimeoutError` if
        a call has run out of time. Time is counted in ticks and not read off a clock, so a pause of
        either process costs one tick at most.
        """
        size, tick = 0, min(TICK, (timeout or math.inf) / 4)
        self.waited = 0.0
        while not self._connection.poll(tick):
            if (now := self._written_bytes()) > size:
                size, self.waited = now, 0.0
            elif not self._is_stopped():
                self.waited += tick
            if timeout and self.waited >= timeout:
                yield from self._first_results(size)
                raise TimeoutError
        yield from self._first_results(self._written_bytes())
        self._receive()

    def _receive(self) -> None:
        if problem := self._connection.recv():
            raise InputError(problem)

    def _written_bytes(self) -> int:
        return os.fstat(self._results.fileno()).st_size

    def _first_results(self, size: int) -> list[CallResult]:
        return CallResult.all_in(os.pread(self._results.fileno(), size, 0))

    def _is_stopped(self) -> bool:
        try:
            status = psutil.Process(self._process.pid).status()
        except psutil.Error:
            return False
        return status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def discard(self) -> WorkerExit:
        """Kill the worker, release its files, and return how it ended."""
        self.kill()
        stdout, stderr = (take_text(stream.fileno()) for stream in self._streams)
        for stream in (*self._streams, self._results):
            stream.close()
        self._connection.close()
        os.close(self._lifeline)
        self._scratch.cleanup()
        return WorkerExit(describe_ending(self._process.returncode), stdout, stderr)

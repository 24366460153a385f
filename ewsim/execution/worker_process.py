"""One worker process, as the runner sees it."""

import contextlib
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from ewsim.errors import InputError, describe_ending
from ewsim.execution import capture
from ewsim.execution.task import Answer, Surroundings
from ewsim.plugins.r_session import SCRATCH_VARIABLE
from ewsim.study.plan import Call

ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
# glibc would hand each freed Gram matrix back to the system, and fault its pages in again.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(96 * 2**20)}
TICK = 0.05  # seconds


class Ending(NamedTuple):
    cause: str
    stdout: str
    stderr: str


class WorkerProcess:
    def __init__(self, surroundings: Surroundings) -> None:
        self._connection, theirs = multiprocessing.Pipe()
        lifeline, self._lifeline = os.pipe()
        self._streams = [capture.new_file() for _ in range(2)]
        self._answers = capture.new_file(in_memory=True)
        self._scratch = tempfile.TemporaryDirectory(prefix="ewsim-", ignore_cleanup_errors=True)
        channels = (theirs.fileno(), lifeline, self._answers.fileno())
        # On a Dask worker its own libraries come first.
        search_path = dict.fromkeys([*map(os.path.abspath, sys.path), *surroundings.search_path])
        own = {"PYTHONPATH": os.pathsep.join(search_path), "PYTHONUNBUFFERED": "1"}
        own[SCRATCH_VARIABLE] = self._scratch.name
        program = [sys.executable, "-P", "-m", "ewsim.execution.worker"]
        self._process = subprocess.Popen(
            [*program, *map(str, channels), surroundings.random_stream],
            stdin=subprocess.DEVNULL,
            stdout=self._streams[0],
            stderr=self._streams[1],
            pass_fds=channels,
            cwd=surroundings.folder if Path(surroundings.folder).is_dir() else None,
            env=KEEP_MEMORY | os.environ | ONE_THREAD | own | surroundings.variables,
            process_group=0,  # Ctrl-C goes to the runner alone, which then stops the whole group
        )
        self.waited = 0.0  # seconds, for the call in hand
        theirs.close()
        os.close(lifeline)

    def start(self, calls: Sequence[Call]) -> None:
        """Returns when the worker has loaded their code."""
        os.ftruncate(self._answers.fileno(), 0)
        self._connection.send(calls)
        self._receive()

    def answers(self, timeout: float | None) -> Iterator[Answer]:
        """The answers to the started calls, up to one that kills the worker or runs out of time.

        Those two raise `EOFError` and `TimeoutError`, after the earlier answers. The limit is
        counted in ticks and not read off a clock, so time spent stopped or asleep costs one tick
        at most, whichever of the two processes was stopped.
        """
        size, tick = 0, min(TICK, (timeout or math.inf) / 4)
        self.waited = 0.0
        while not self._connection.poll(tick):
            if (now := self._answered_bytes()) > size:
                size, self.waited = now, 0.0
            elif not self._is_stopped():
                self.waited += tick
            if timeout and self.waited >= timeout:
                yield from self._first_answers(size)
                raise TimeoutError
        yield from self._first_answers(self._answered_bytes())
        self._receive()

    def _receive(self) -> None:
        if problem := self._connection.recv():
            raise InputError(problem)

    def _answered_bytes(self) -> int:
        return os.fstat(self._answers.fileno()).st_size

    def _first_answers(self, size: int) -> list[Answer]:
        return Answer.all_in(os.pread(self._answers.fileno(), size, 0))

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

    def discard(self) -> Ending:
        """Kill the worker, and say how it ended."""
        self.kill()
        stdout, stderr = (capture.take(stream.fileno()) for stream in self._streams)
        for stream in (*self._streams, self._answers):
            stream.close()
        self._connection.close()
        os.close(self._lifeline)
        self._scratch.cleanup()
        return Ending(describe_ending(self._process.returncode), stdout, stderr)

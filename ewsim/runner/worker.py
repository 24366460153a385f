"""The program of a worker process: run the calls that arrive, and append each result to a file.

The supervisor wakes only when a batch ends, yet finds every finished result if the worker dies.
"""

import contextlib
import ctypes
import fcntl
import gc
import io
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from typing import IO, BinaryIO, NamedTuple

from threadpoolctl import threadpool_limits

from ewsim.errors import EditedError, InputError, require, with_stderr
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Record, Replicator, compile_kernels, storable
from ewsim.simulation.seeds import stream_signature

MOST_PRINTED_BYTES = 20_000  # of each stream for one call; the end is kept
_LIBC = ctypes.CDLL(None)


class CallResult(NamedTuple):
    """What a worker reports of one call."""

    records: list[Record]
    printed: str
    seconds: float  # with drawing the data, which a record's own time leaves out

    def encoded(self) -> bytes:
        """Pickle it as plain tuples, which is several times faster than as named ones."""
        return pickle.dumps((list(map(tuple, self.records)), self.printed, self.seconds))

    @classmethod
    def all_in(cls, content: bytes) -> list["CallResult"]:
        """Decode the results that follow each other, except a last one that was cut short."""
        stream, results = io.BytesIO(content), []
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                records, printed, seconds = pickle.load(stream)
                results.append(cls(list(map(Record._make, records)), printed, seconds))
        return results


def serve(connection: Connection, results: BinaryIO, random_stream: str) -> None:
    """Compute batch after batch. After loading and after computing, send None or an error."""
    replicator, loaded = Replicator(only_as_planned=True), set()
    has_same_stream = stream_signature() == random_stream
    while True:
        calls: list[Call] = connection.recv()
        # Imports and compilation come first, so that they do not count against the time limit.
        try:
            require(
                has_same_stream, "a worker's NumPy draws other random numbers: install the same"
            )
            for call in calls:
                replicator.load(call.scenario)
                if call.method.id not in loaded:
                    replicator.load(call.method)
                    compile_kernels([call.method])
                    threadpool_limits(1)
                    loaded.add(call.method.id)
                    gc.freeze()  # so that no collection walks through the libraries again
        except InputError as error:
            connection.send(str(error))
            continue
        replicator.prepare(calls)
        connection.send(None)
        try:
            for call in calls:
                results.write(_result_of(replicator, call).encoded())
                results.flush()
            replicator.require_unedited()
        except EditedError as error:
            connection.send(str(error))
        except OSError as error:
            connection.send(f"a worker cannot write to its temporary folder: {error.strerror}")
        else:
            connection.send(None)


def _result_of(replicator: Replicator, call: Call) -> CallResult:
    start = time.perf_counter()
    records = replicator.run_or_fail(call)
    _LIBC.fflush(None)  # what compiled code has printed
    stdout, stderr = take_text(1), take_text(2)
    if error := records[0].error:
        records[0] = records[0]._replace(error=storable(with_stderr(error, stderr)))
    return CallResult(records, stdout + stderr, time.perf_counter() - start)


def die_with_parent(lifeline: int) -> None:
    """Have this process group killed when the parent's end of the pipe closes.

    This process may then be inside compiled code that never returns, so the signal must come from
    outside: from the system on Linux, and elsewhere from a shell that waits on the pipe.
    """
    if hasattr(fcntl, "F_SETSIG"):
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    else:
        subprocess.Popen(["/bin/sh", "-c", "read line; kill -s KILL 0"], stdin=lifeline)


def new_appending_file(*, in_memory: bool = False) -> IO[bytes]:
    """Open a nameless file to which every write appends. Only Linux keeps one in memory."""
    file: IO[bytes]
    if in_memory and hasattr(os, "memfd_create"):
        file = os.fdopen(os.memfd_create("ewsim"), "r+b")
    else:
        file = tempfile.TemporaryFile()  # noqa: SIM115
    fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)  # which tempfile leaves out in any mode
    return file


def take_text(descriptor: int) -> str:
    """Return the end of a file's text and empty it. Its writers append, so they can carry on."""
    size = os.lseek(descriptor, 0, os.SEEK_END)
    if size == 0:
        return ""
    skipped = max(size - MOST_PRINTED_BYTES, 0)
    text = os.pread(descriptor, MOST_PRINTED_BYTES, skipped).decode(errors="replace")
    os.ftruncate(descriptor, 0)
    return f"[{skipped:,} bytes are left out]\n{text}" if skipped else text


if __name__ == "__main__":
    channel, lifeline, result_file = map(int, sys.argv[1:4])
    logging.getLogger("ewsim").setLevel(logging.ERROR)  # the runner has given the same notices
    os.set_inheritable(channel, False)  # or a method's child process would hide this one's death
    die_with_parent(lifeline)
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(channel), os.fdopen(result_file, "ab"), random_stream=sys.argv[4])

"""The program of a worker process: run the calls that arrive, and append each answer to a file.

The runner is woken only when a task ends, yet finds every finished answer if the worker dies.
"""

import contextlib
import ctypes
import fcntl
import gc
import logging
import os
import signal
import subprocess
import sys
import time
from multiprocessing.connection import Connection
from typing import BinaryIO

from threadpoolctl import threadpool_limits

from ewsim.errors import InputError, require, with_stderr
from ewsim.execution import capture
from ewsim.execution.task import Answer
from ewsim.study.plan import Call
from ewsim.study.replication import Replicator, compile_kernels, storable
from ewsim.study.seeds import stream_signature

_LIBC = ctypes.CDLL(None)


def serve(connection: Connection, answers: BinaryIO, random_stream: str) -> None:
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
                answers.write(_answer(replicator, call).encoded())
                answers.flush()
        except OSError as error:
            connection.send(f"a worker cannot write to its temporary folder: {error.strerror}")
        else:
            connection.send(None)


def _answer(replicator: Replicator, call: Call) -> Answer:
    start = time.perf_counter()
    records = replicator.run_or_fail(call)
    _LIBC.fflush(None)  # what compiled code has printed
    stdout, stderr = capture.take(1), capture.take(2)
    if error := records[0].error:
        records[0] = records[0]._replace(error=storable(with_stderr(error, stderr)))
    return Answer(records, stdout + stderr, time.perf_counter() - start)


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


if __name__ == "__main__":
    channel, lifeline, answer_file = map(int, sys.argv[1:4])
    logging.getLogger("ewsim").setLevel(logging.ERROR)  # the runner has given the same notices
    os.set_inheritable(channel, False)  # or a method's child process would hide this one's death
    die_with_parent(lifeline)
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(channel), os.fdopen(answer_file, "ab"), random_stream=sys.argv[4])

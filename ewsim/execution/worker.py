"""The program of a worker process: run the calls that arrive, and answer each in turn."""

import contextlib
import ctypes
import fcntl
import logging
import os
import sys
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from ewsim.errors import InputError, require, with_stderr
from ewsim.execution import capture
from ewsim.execution.task import Answer
from ewsim.study.plan import Call
from ewsim.study.replication import Replicator, compile_kernels, storable
from ewsim.study.seeds import stream_signature

_LIBC = ctypes.CDLL(None)


def serve(connection: Connection, random_stream: str) -> None:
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
        except InputError as error:
            connection.send(str(error))
            continue
        connection.send(None)
        for call in calls:
            connection.send(_answer(replicator, call))


def _answer(replicator: Replicator, call: Call) -> Answer:
    records = replicator.run_or_fail(call)
    _LIBC.fflush(None)  # what compiled code has printed
    stdout, stderr = capture.take(1), capture.take(2)
    if error := records[0].error:
        records = [records[0]._replace(error=storable(with_stderr(error, stderr)))]
    return Answer(records, stdout + stderr)


def die_with_parent(lifeline: int) -> None:
    """Have the system signal this process group when the parent's end of the pipe closes.

    SIGIO is fatal by default on Linux, so this works even inside compiled code that never returns.
    """
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


if __name__ == "__main__":
    channel, lifeline = map(int, sys.argv[1:3])
    logging.getLogger("ewsim").setLevel(logging.ERROR)  # the runner has given the same notices
    os.set_inheritable(channel, False)  # or a method's child process would hide this one's death
    die_with_parent(lifeline)
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(channel), random_stream=sys.argv[3])

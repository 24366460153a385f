"""The program of a worker process: run the calls that arrive, and answer each in turn."""

import contextlib
import fcntl
import os
import sys
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from ewsim.errors import InputError
from ewsim.study.plan import Call
from ewsim.study.replication import Replicator, compile_kernels


def serve(connection: Connection) -> None:
    replicator, loaded = Replicator(), set()
    while True:
        calls: list[Call] = connection.recv()
        # Imports and compilation come first, so that they do not count against the time limit.
        try:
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
            connection.send(replicator.run_or_fail(call))


def die_with_parent(lifeline: int) -> None:
    """Have the system signal this process group when the parent's end of the pipe closes.

    SIGIO is fatal by default on Linux, so this works even inside compiled code that never returns.
    """
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


if __name__ == "__main__":
    channel, lifeline = map(int, sys.argv[1:])
    os.set_inheritable(channel, False)  # or a method's child process would hide this one's death
    die_with_parent(lifeline)
    with contextlib.suppress(EOFError, ConnectionError):
        serve(Connection(channel))

"""Tasks on a Dask cluster. Each of its threads watches one worker process."""

import asyncio
import contextlib
import itertools
import logging
import threading
import time
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal

from ewsim.errors import InputError, one_line
from ewsim.execution.backends import Finished
from ewsim.execution.supervisor import Supervisor
from ewsim.execution.task import Answer, Surroundings, Task
from ewsim.notices import notify

try:
    import distributed
except ImportError as error:
    raise InputError("Dask needs the extra `dask`: pip install 'dask[distributed]'") from error

CONNECT_SECONDS = 5
LOOK_SECONDS = 1.0  # between looks for new workers, and the workers' looks for the client


class DaskBackend:
    def __init__(
        self, address: str, jobs: int | Literal["all"], surroundings: Surroundings
    ) -> None:
        self._address, self._jobs, self._surroundings = address, jobs, surroundings
        self._threads, self._counted = 0, 0.0

    @cached_property
    def _client(self) -> Any:
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # the errors here say it once
        try:
            client = distributed.Client(
                self._address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {self._address}: "
                "start one with `dask scheduler`, or correct runner.scheduler"
            ) from error
        if not client.nthreads():
            notify(f"waiting for Dask workers: start some with `dask worker {self._address}`")
        try:
            client.run(_stop, "no client")
        except Exception as error:
            client.close()
            raise InputError(
                f"install this ewsim on every Dask worker: {one_line(error)}"
            ) from error
        return client

    def width(self) -> int:
        if time.monotonic() - self._counted > LOOK_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        threads = max(self._threads, 1)
        return threads if self._jobs == "all" else min(threads, self._jobs)

    def map(self, tasks: Iterable[Task]) -> Finished:
        client, waiting = self._client, iter(tasks)
        running: dict[Any, Task] = {}
        try:
            while True:
                # A spare task for each thread keeps it busy, unless `jobs` is to limit them.
                room = self.width() * (2 if self._jobs == "all" else 1) - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    sealed = _Sealed(task, self._surroundings, client.id)
                    running[client.submit(_run, sealed, pure=False)] = task
                if not running:
                    return
                for future in _first_finished(client, list(running)):
                    yield running.pop(future), future.result()
        except InputError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            raise InputError(
                f"the Dask cluster failed ({one_line(error)}); run again to resume"
            ) from error

    def close(self) -> None:
        if client := self.__dict__.get("_client"):
            with contextlib.suppress(OSError), client:
                if client.status == "running":
                    client.run(_stop, client.id, on_error="ignore")


def _first_finished(client: Any, futures: list[Any]) -> list[Any]:
    """None of them, if it is time to look for new workers."""
    with contextlib.suppress(TimeoutError), client.as_current():
        distributed.wait(futures, LOOK_SECONDS, return_when="FIRST_COMPLETED")
    return [future for future in futures if future.done()]


class _Sealed:
    """Dask would search a tuple or a dataclass for futures, and rebuild it."""

    def __init__(self, task: Task, surroundings: Surroundings, client_id: str) -> None:
        self.task, self.surroundings, self.client_id = task, surroundings, client_id


# The rest runs on the Dask workers.

_supervisors: dict[str, Supervisor] = {}
_lock = threading.Lock()


def _run(sealed: _Sealed) -> list[Answer]:
    with _lock:
        if sealed.client_id not in _supervisors:
            _supervisors[sealed.client_id] = Supervisor(sealed.surroundings)
            watch = (distributed.get_client(), sealed.client_id)
            threading.Thread(target=_stop_once_gone, args=watch, daemon=True).start()
        supervisor = _supervisors[sealed.client_id]
    return supervisor.run(sealed.task)


def _stop_once_gone(own_client: Any, client_id: str) -> None:
    """A client that is killed cannot stop its worker processes itself."""
    with contextlib.suppress(Exception):  # without a scheduler the run is over too
        # A lambda travels as code, so the scheduler needs no ewsim.
        while own_client.run_on_scheduler(
            lambda dask_scheduler: client_id in dask_scheduler.clients
        ):
            time.sleep(LOOK_SECONDS)
    _stop(client_id)


def _stop(client_id: str) -> None:
    with _lock:
        supervisor = _supervisors.pop(client_id, None)
    if supervisor:
        supervisor.stop()

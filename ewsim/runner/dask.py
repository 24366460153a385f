"""The pool of workers on a Dask cluster."""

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
from ewsim.notices import notify
from ewsim.runner.supervisor import Batch, FinishedBatches, Supervisor, WorkerSetup
from ewsim.runner.worker import CallResult
from ewsim.simulation.plan import Method

try:
    import distributed
except ImportError as error:
    raise InputError("Dask needs the extra `dask`: pip install 'dask[distributed]'") from error

CONNECT_SECONDS = 5
LOOK_SECONDS = 1.0  # between looks for new workers, and the workers' looks for the client


class DaskPool:
    """Sends batches to a Dask scheduler. Each Dask thread only watches a worker process."""

    def __init__(self, address: str, jobs: int | Literal["all"], setup: WorkerSetup) -> None:
        self._address, self._jobs, self._setup = address, jobs, setup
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

    def prepare(self, methods: Iterable[Method]) -> None:
        self.width()  # connects; each of the cluster's machines compiles for itself

    def width(self) -> int:
        if time.monotonic() - self._counted > LOOK_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        threads = max(self._threads, 1)
        return threads if self._jobs == "all" else min(threads, self._jobs)

    def map(self, batches: Iterable[Batch]) -> FinishedBatches:
        client, waiting = self._client, iter(batches)
        running: dict[Any, Batch] = {}
        try:
            while True:
                # A spare batch for each thread keeps it busy, unless `jobs` is to limit them.
                room = self.width() * (2 if self._jobs == "all" else 1) - len(running)
                for batch in itertools.islice(waiting, max(room, 0)):
                    sealed = _Sealed(batch, self._setup, client.id)
                    running[client.submit(_run, sealed, pure=False)] = batch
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
    """Wait for a future to finish and return the finished ones, or none after LOOK_SECONDS."""
    with contextlib.suppress(TimeoutError), client.as_current():
        distributed.wait(futures, LOOK_SECONDS, return_when="FIRST_COMPLETED")
    return [future for future in futures if future.done()]


class _Sealed:
    """A batch in a plain object, since Dask would take a tuple or a dataclass apart."""

    def __init__(self, batch: Batch, setup: WorkerSetup, client_id: str) -> None:
        self.batch, self.setup, self.client_id = batch, setup, client_id


# The rest runs on the Dask workers.

_supervisors: dict[str, Supervisor] = {}
_lock = threading.Lock()


def _run(sealed: _Sealed) -> list[CallResult]:
    with _lock:
        if sealed.client_id not in _supervisors:
            _supervisors[sealed.client_id] = Supervisor(sealed.setup)
            watch = (distributed.get_client(), sealed.client_id)
            threading.Thread(target=_stop_once_gone, args=watch, daemon=True).start()
        supervisor = _supervisors[sealed.client_id]
    return supervisor.run(sealed.batch)


def _stop_once_gone(own_client: Any, client_id: str) -> None:
    """End a client's worker processes once it has left, since a killed client cannot do so."""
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

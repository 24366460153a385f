"""Where joblib sends the tasks: this machine, or a Dask cluster."""

import contextlib
import logging
import os
from collections.abc import Iterator
from typing import Literal

import joblib

from ewsim.errors import InputError, one_line, require
from ewsim.execution.supervisor import stop_workers

CONNECT_SECONDS = 5


def worker_count(jobs: int | Literal["all"]) -> int:
    """`all` is the cores that this process may use, within a SLURM allocation if it is in one."""
    if jobs != "all":
        return jobs
    allocated = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE")
    cores: int = joblib.cpu_count()
    return min(cores, int(allocated)) if allocated else cores


@contextlib.contextmanager
def local_backend(jobs: int, run_id: str) -> Iterator[None]:
    try:
        with joblib.parallel_config(backend="threading", n_jobs=jobs):
            yield
    finally:
        stop_workers(run_id)


@contextlib.contextmanager
def dask_backend(address: str, run_id: str) -> Iterator[None]:
    """One task runs at a time for each of the cluster's threads."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("Dask needs the extra `dask`: pip install 'dask[distributed]'") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # the errors below say it once
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: "
            "start one with `dask scheduler`, or correct runner.scheduler"
        ) from error
    with client:
        with contextlib.suppress(TimeoutError):
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        require(
            client.nthreads(),
            f"the Dask scheduler has no workers: start some with `dask worker {address}`",
        )
        try:
            client.run(stop_workers, "none")  # shows that every worker can import ewsim
        except Exception as error:
            raise InputError(f"install ewsim on every Dask worker: {one_line(error)}") from error
        try:
            with joblib.parallel_config(backend="dask", n_jobs=-1):
                yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the Dask cluster failed ({one_line(error)}); run again to resume"
            ) from error
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError):
                    client.run(stop_workers, run_id, on_error="ignore")

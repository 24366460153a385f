"""The pool of workers on this machine."""

import warnings
from collections.abc import Iterable

import joblib

from ewsim.runner.supervisor import Batch, FinishedBatches, Supervisor, WorkerSetup
from ewsim.runner.worker import CallResult
from ewsim.simulation.plan import Method
from ewsim.simulation.replication import compile_kernels


class LocalPool:
    """Runs `jobs` batches at once. Each joblib thread only watches a worker process."""

    def __init__(self, jobs: int, setup: WorkerSetup) -> None:
        self._jobs, self._supervisor = jobs, Supervisor(setup)

    def prepare(self, methods: Iterable[Method]) -> None:
        compile_kernels(methods, for_others=True)  # once here, and not in every worker

    def width(self) -> int:
        return self._jobs

    def map(self, batches: Iterable[Batch]) -> FinishedBatches:
        parallel = joblib.Parallel(
            self._jobs, backend="threading", return_as="generator_unordered", batch_size=1
        )
        finished = parallel(joblib.delayed(self._run)(batch) for batch in batches)
        try:
            for each in finished:  # noqa: UP028
                yield each
        finally:
            with warnings.catch_warnings(action="ignore"):  # joblib's note on abandoned work
                finished.close()

    def _run(self, batch: Batch) -> tuple[Batch, list[CallResult]]:
        return batch, self._supervisor.run(batch)

    def close(self) -> None:
        self._supervisor.stop()

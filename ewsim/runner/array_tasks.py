"""Splitting a run into tasks, which a launcher carries out on other machines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ewsim.progress import ProgressLines
from ewsim.records import store
from ewsim.runner.compute import RunOptions, compute_missing, open_pool
from ewsim.runner.missing import MissingCalls, Retry, Workload, done_reps


@dataclass(frozen=True, eq=False)
class ArrayTask:
    """A share of a run. Calling it computes and stores its missing calls on a local pool."""

    workload: Workload
    options: RunOptions

    def __call__(self) -> None:
        stored_calls = store.read(self.options.folder).calls
        with open_pool(self.options) as pool:
            compute_missing(self.workload, stored_calls, self.options, pool, ProgressLines())

    def checkpoint(self) -> Any:
        """Tell submitit to queue the task again. The stored records say where to resume."""
        import submitit

        return submitit.helpers.DelayedSubmission(self)


def split(workload: Workload, parts: Sequence[int], options: RunOptions) -> list[ArrayTask]:
    """Divide the replications of each plan among its number of `parts`."""
    return [
        ArrayTask(Workload([plan], workload.retry, part, count), options)
        for plan, count in zip(workload.plans, parts, strict=True)
        for part in range(count)
    ]


def unfinished(
    tasks: Sequence[ArrayTask], retry: Retry, stored_calls: pd.DataFrame
) -> Iterator[tuple[ArrayTask, MissingCalls]]:
    """Yield each task that has calls left, with those calls."""
    done = done_reps(stored_calls, retry)
    for task in tasks:
        if missing := task.workload.missing(done):
            yield task, missing

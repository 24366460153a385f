"""A share of a run that a launcher carries out in a process of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ewsim.execution import runner
from ewsim.execution.backends import Execution, open_backend
from ewsim.execution.work import Missing, Retry, Work, settled_calls
from ewsim.progress import ProgressLines
from ewsim.records import store
from ewsim.study.plan import Plan


@dataclass(frozen=True, eq=False)
class ArrayTask:
    work: Work
    execution: Execution

    def __call__(self) -> None:
        stored_calls = store.read(self.execution.folder).calls
        with open_backend(self.execution) as backend:
            runner.run(self.work, stored_calls, self.execution, backend, ProgressLines())

    def checkpoint(self) -> Any:
        """submitit queues the task again with this, and the records say where to resume."""
        import submitit

        return submitit.helpers.DelayedSubmission(self)


def split(
    plans: Sequence[Plan], parts: Sequence[int], retry: Retry, execution: Execution
) -> list[ArrayTask]:
    """Each plan by replication, into its number of parts."""
    return [
        ArrayTask(Work([plan], retry, part, count), execution)
        for plan, count in zip(plans, parts, strict=True)
        for part in range(count)
    ]


def unfinished(
    tasks: Sequence[ArrayTask], retry: Retry, stored_calls: pd.DataFrame
) -> Iterator[tuple[ArrayTask, Missing]]:
    """The tasks that have calls left, each with those calls."""
    settled = settled_calls(stored_calls, retry)
    for task in tasks:
        if missing := task.work.missing(settled):
            yield task, missing

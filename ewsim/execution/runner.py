"""Computing and storing the missing calls."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterator

import pandas as pd

from ewsim.execution.backends import Backend, Execution
from ewsim.execution.task import Answer, Task
from ewsim.execution.work import Missing, Work, settled_calls
from ewsim.execution.writer import Writer
from ewsim.notices import notify
from ewsim.progress import Progress
from ewsim.records.store import belongs_to
from ewsim.study.plan import Call

TASK_SECONDS = 0.2  # long against its dispatch, and short against the patience of a user
MOST_CALLS = 2000  # in a task
HOPELESS_FAILURES = 20


def run(
    work: Work,
    stored_calls: pd.DataFrame,
    execution: Execution,
    backend: Backend,
    progress: Progress,
) -> int:
    """Returns the number of calls made. A stop keeps what was done."""
    missing = work.missing(settled_calls(stored_calls, work.retry))
    if not missing:
        return 0
    pairs = [(scenario.id, method.id) for plan in work.plans for scenario, method in plan.pairs]
    successes = stored_calls[stored_calls["label"].notna() & belongs_to(stored_calls, pairs)]
    schedule = _Schedule(missing, execution.timeout, set(successes["variant"].unique()))
    writer = Writer(execution.folder, work.plans)
    backend.width()  # a cluster that cannot be reached fails here, before any progress is shown
    progress(0, schedule.total)
    try:
        with contextlib.closing(backend.map(schedule)) as finished:
            for task, answers in finished:
                for call, answer in zip(task.calls, answers, strict=True):
                    writer.add(call, answer)
                    schedule.record(call, answer)
                writer.flush_when_due()
                progress(schedule.done, schedule.total)
    finally:
        writer.flush()
    return schedule.done


class _Schedule:
    """Groups designs into tasks of about TASK_SECONDS, by the pace of the calls done so far.

    It gives up on a method that has never worked once it has failed in each of its scenarios, and
    HOPELESS_FAILURES times in all.
    """

    def __init__(self, missing: Missing, timeout: float | None, working: set[str]) -> None:
        self._missing, self._timeout, self._working = missing, timeout, working
        self.done, self.total, self._seconds = 0, len(missing), 0.0
        self._failures: Counter[str] = Counter()
        self._given_up: set[str] = set()
        self._untried: dict[str, set[str]] = defaultdict(set)  # for each method, its scenarios
        for scenario, method in missing.pairs:
            self._untried[method.id].add(scenario.id)

    def record(self, call: Call, answer: Answer) -> None:
        first, method = answer.records[0], call.method.id
        self.done += 1
        self._seconds += answer.seconds
        if first.label:  # some row has worked
            self._working.add(method)
            return
        self._failures[method] += 1
        self._untried[method].discard(call.scenario.id)
        is_hopeless = self._failures[method] >= HOPELESS_FAILURES and not self._untried[method]
        if is_hopeless and method not in self._working | self._given_up:
            self._given_up.add(method)
            notify(f"{call.method.name} has failed on all its calls so far, and gets no more")

    def __iter__(self) -> Iterator[Task]:
        task: list[Call] = []
        for calls in self._missing.designs():
            wanted = [call for call in calls if not self._is_given_up(call.method.id)]
            self.total -= len(calls) - len(wanted)
            task += wanted
            is_long = len(task) * self._seconds >= TASK_SECONDS * self.done
            # Tasks grow with the calls done, so that few are out when a method is given up.
            if task and (is_long or len(task) >= min(self.done / 2, MOST_CALLS)):
                yield Task(task, self._timeout)
                task = []
        if task:
            yield Task(task, self._timeout)

    def _is_given_up(self, method: str) -> bool:
        return method in self._given_up and method not in self._working

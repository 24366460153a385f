"""Running calls in worker processes that may hang or die, at the cost of that call alone.

A thread, of joblib or of a Dask worker, takes a task and only watches a worker process.
docs/development.md says why this is not a ready-made pool.
"""

import threading

from ewsim.errors import InputError, require, with_stderr
from ewsim.execution.task import Answer, Surroundings, Task
from ewsim.execution.worker_process import Ending, WorkerProcess
from ewsim.records.failures import timeout_error
from ewsim.study.replication import failure


class Supervisor:
    """Starts a worker for each thread that needs one, and keeps it for the next task."""

    def __init__(self, surroundings: Surroundings) -> None:
        self._surroundings = surroundings
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._is_stopped = False
        self._lock = threading.Lock()

    def run(self, task: Task) -> list[Answer]:
        """The answer to each call, in order."""
        answers: list[Answer] = []
        suspect = None  # the position of the call that a worker last died on
        while len(answers) < len(task.calls):
            worker, has_started = self._acquire(), False
            try:
                worker.start(task.calls[len(answers) :])
                has_started = True
                for answer in worker.answers(task.timeout):
                    answers.append(answer)
            except InputError:
                self._discard(worker)
                raise
            except (EOFError, OSError) as error:
                ending = self._discard(worker)
                if len(answers) == len(task.calls):
                    break
                if isinstance(error, TimeoutError) and task.timeout:
                    reason = timeout_error(task.timeout)
                elif suspect != len(answers):  # once may be the system; twice is the method
                    suspect = len(answers)
                    continue
                else:
                    said = with_stderr(f"({ending.cause})", ending.stderr)
                    require(has_started, f"a worker process cannot start {said}")
                    reason = f"WorkerDied: the method ended its process {said}"
                record = failure(task.calls[len(answers)], reason, worker.waited)
                answers.append(Answer([record], ending.stdout + ending.stderr, worker.waited))
            else:
                self._release(worker)
        return answers

    def stop(self) -> None:
        """End all worker processes, and start no more."""
        with self._lock:
            self._is_stopped = True
            for worker in self._busy:
                worker.kill()  # the thread that watches it discards it
            while self._idle:
                self._idle.pop().discard()

    def _acquire(self) -> WorkerProcess:
        with self._lock:
            require(not self._is_stopped, "the run was stopped")
            worker = self._idle.pop() if self._idle else WorkerProcess(self._surroundings)
            self._busy.add(worker)
        return worker

    def _release(self, worker: WorkerProcess) -> None:
        with self._lock:
            self._busy.remove(worker)
            self._idle.append(worker)

    def _discard(self, worker: WorkerProcess) -> Ending:
        with self._lock:
            self._busy.remove(worker)
        return worker.discard()

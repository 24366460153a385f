"""Putting a run's answers on disk as they come."""

import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from ewsim.errors import InputError
from ewsim.execution.task import Answer
from ewsim.records import store
from ewsim.study.plan import Call, Plan
from ewsim.study.replication import Record

MOST_RECORDS = 100_000  # that wait in memory


class Writer:
    """Writes often at first and then every half minute: a kill loses little, and files are few."""

    def __init__(self, folder: Path, plans: Sequence[Plan]) -> None:
        self._folder, self._description = folder, store.described(plans)
        self._records: list[Record] = []
        self._printed: list[str] = []
        self._started = self._written = time.monotonic()
        stamp = f"{time.strftime('%Y%m%dT%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:6]}"
        self._log = folder / store.PRINTED_LOGS.replace("*", stamp)

    def add(self, call: Call, answer: Answer) -> None:
        self._records += answer.records
        if answer.printed:
            self._printed.append(f"--- {call}\n{answer.printed.rstrip()}\n")

    def flush_when_due(self) -> None:
        now = time.monotonic()
        is_time = now - self._written >= min(max((now - self._started) / 10, 1), 30)
        if is_time or len(self._records) >= MOST_RECORDS:
            self.flush()

    def flush(self) -> None:
        if self._records:
            store.write_chunk(self._folder, self._description, self._records)
            self._description = store.repeated(self._description)
        self._records, self._written = [], time.monotonic()
        printed, self._printed = self._printed, []
        if printed:
            self._append_to_log(printed)

    def _append_to_log(self, printed: list[str]) -> None:
        try:
            self._log.parent.mkdir(exist_ok=True)
            with self._log.open("a", encoding="utf-8", errors="replace") as log:
                log.writelines(printed)
        except OSError as error:
            raise InputError(f"cannot write {self._log}: {error.strerror}") from error

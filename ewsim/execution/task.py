"""What passes between the runner and its worker processes."""

import contextlib
import io
import pickle
from dataclasses import dataclass
from typing import NamedTuple

from ewsim.study.plan import Call
from ewsim.study.replication import Record


@dataclass(frozen=True)
class Surroundings:
    """What a worker takes over from the process that started the run."""

    folder: str  # the working folder
    search_path: list[str]  # for imports
    variables: dict[str, str]  # of the environment
    random_stream: str


class Task(NamedTuple):
    calls: list[Call]
    timeout: float | None  # for each call


class Answer(NamedTuple):
    records: list[Record]
    printed: str
    seconds: float  # with drawing the data, which a record's own time leaves out

    def encoded(self) -> bytes:
        """As plain tuples, which pickle several times faster than named ones."""
        return pickle.dumps((list(map(tuple, self.records)), self.printed, self.seconds))

    @classmethod
    def all_in(cls, content: bytes) -> list["Answer"]:
        """The encoded answers that follow each other, without a last one that was cut short."""
        stream, answers = io.BytesIO(content), []
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                records, printed, seconds = pickle.load(stream)
                answers.append(cls(list(map(Record._make, records)), printed, seconds))
        return answers

"""What passes between the runner and its worker processes."""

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
    printed: str = ""

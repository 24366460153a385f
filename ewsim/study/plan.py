"""What a run is asked to compute, as plain data."""

import hashlib
import json
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

from ewsim.plugins.packing import Packed


def digest(*parts: Any) -> str:
    """A hash of JSON values that ignores the order of keys and takes 2 and 2.0 as equal."""
    plain = json.loads(json.dumps(parts), parse_float=_shortest_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _shortest_number(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number


@dataclass(frozen=True)
class Scenario:
    """A process with its values, and all else that decides the data and the intervals' level."""

    process: str  # a built-in name or an import path
    code: str  # the process's version, which changes with its numbers
    factors: dict[str, Any]
    switches: dict[str, Any]
    paired: list[str]  # factors left out of the seeds
    seed: int
    level: float
    targets: list[str]
    source: str = ""  # the fingerprint of the process's code
    packed: Packed | None = field(default=None, compare=False)  # never stored

    @cached_property
    def id(self) -> str:
        parts = self.process, self.code, self.factors, self.switches, self.seed, self.level
        return digest(*parts)[:12]

    @cached_property
    def stream(self) -> str:
        """Scenarios with the same stream draw the same random numbers."""
        values = {name: value for name, value in self.factors.items() if name not in self.paired}
        return digest(self.seed, self.process, values)

    @property
    def name(self) -> str:
        """Of its process, as `recompute` and `keep` take it."""
        return self.process

    def __str__(self) -> str:
        return " ".join(f"{name}={spelling(value)}" for name, value in self.factors.items())


@dataclass(frozen=True)
class Method:
    """A method with its settings."""

    name: str
    path: str  # a built-in name or an import path
    code: str  # its version, which changes with its numbers
    settings: dict[str, Any]
    targets: list[str]
    oracle: bool = False
    source: str = ""  # the fingerprint of its code
    packed: Packed | None = field(default=None, compare=False)  # never stored

    @cached_property
    def id(self) -> str:
        return digest(self.name, self.path, self.code, self.settings)[:12]


class Call(NamedTuple):
    """One method on one replication of one scenario: the unit that is done, failed or missing."""

    scenario: Scenario
    method: Method
    rep: int
    nudge: int = 0  # if not 0, the seed of a change to the data as small as a rounding error

    def __str__(self) -> str:
        return f"{self.method.name}, replication {self.rep} of {self.scenario}"


@dataclass(frozen=True)
class Plan:
    created: float  # seconds since the epoch; later plans decide which records are shown
    reps: int
    targets: list[str]
    scenarios: list[Scenario]
    methods: list[Method]
    applies: list[list[str]]  # for each scenario, the names of the methods that run on it
    tags: dict[str, Any]  # swept keys other than the scenario's; they become factors
    config: dict[str, Any]  # resolved
    environment: dict[str, str]
    stale: list[list[str]] = field(default_factory=list)  # the name and code of each such version

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Plan":
        scenarios = [Scenario(**each) for each in stored["scenarios"]]
        # Format 1 does not say which methods are oracles.
        methods = [Method(**{"oracle": each["path"] == "ls", **each}) for each in stored["methods"]]
        return cls(**{**stored, "scenarios": scenarios, "methods": methods})

    def as_dict(self) -> dict[str, Any]:
        return _stored_fields(self) | {
            "scenarios": list(map(_stored_fields, self.scenarios)),
            "methods": list(map(_stored_fields, self.methods)),
        }

    @cached_property
    def pairs(self) -> list[tuple[Scenario, Method]]:
        by_name = {method.name: method for method in self.methods}
        return [
            (scenario, by_name[name])
            for scenario, names in zip(self.scenarios, self.applies, strict=True)
            for name in names
        ]

    @cached_property
    def parts(self) -> list[Scenario | Method]:
        """The scenarios, and the methods that run on any."""
        running = {name for names in self.applies for name in names}
        return [*self.scenarios, *(method for method in self.methods if method.name in running)]


def _stored_fields(part: Plan | Scenario | Method) -> dict[str, Any]:
    return {each.name: getattr(part, each.name) for each in fields(part) if each.name != "packed"}


def spelling(value: Any) -> str:
    """A factor's value as the tables print it: 2 and not 2.0, and nothing if it has none."""
    if value is None or value != value:
        return ""
    return f"{value:.12g}" if isinstance(value, float) else str(value)

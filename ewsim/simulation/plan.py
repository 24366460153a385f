"""What a run is asked to compute, as plain data."""

import hashlib
import json
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, NotRequired, TypedDict

from ewsim.plugins.packing import Packed
from ewsim.scenarios import PAPER_PROCESSES, held_fixed
from ewsim.text import format_value

UNKNOWN = "unknown"  # as the hash of variables whose values an earlier format did not keep


def digest(*parts: Any) -> str:
    """Hash JSON values, ignoring the order of keys and taking 2 and 2.0 as equal."""
    plain = json.loads(json.dumps(parts), parse_float=_shortest_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def hash_of_variables(variables: dict[str, str]) -> str:
    return digest(variables)[:12] if variables else ""


def _shortest_number(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number


@dataclass(frozen=True)
class Scenario:
    """A process with a value for each factor, and the seed and level that it runs with."""

    process: str  # a built-in name or an import path
    version: str  # of the process; a new one begins when its records go stale
    factors: dict[str, Any]
    switches: dict[str, Any]
    paired: list[str]  # factors left out of the seeds
    seed: int
    level: float
    targets: list[str]
    fingerprint: str = ""  # of the process's code
    packed: Packed | None = field(default=None, compare=False)  # never stored
    shape: list[int] = field(default_factory=list)  # n and p of its first data set
    stored_id: str = ""  # once it has one in a folder

    kind: ClassVar = "process"

    @cached_property
    def id(self) -> str:
        """What its records hold as `scenario`. A new one is the hash of what decides its data."""
        parts = self.process, self.version, self.factors, self.switches, self.seed, self.level
        return self.stored_id or digest(*parts)[:12]

    @cached_property
    def stream(self) -> str:
        """The hash that seeds its data. Scenarios that differ only in `paired` factors share it."""
        values = {name: value for name, value in self.factors.items() if name not in self.paired}
        return digest(self.seed, self.process, values)

    @property
    def held_fixed(self) -> dict[str, Any]:
        """The values of the factors that it leaves out, unless it departs from the paper there."""
        return held_fixed(self.switches | self.factors) if self.process in PAPER_PROCESSES else {}

    @property
    def name(self) -> str:
        """The process's name, as `recompute` and `keep` take it."""
        return self.process

    @property
    def path(self) -> str:
        return self.process

    def __str__(self) -> str:
        return " ".join(f"{name}={format_value(value)}" for name, value in self.factors.items())


@dataclass(frozen=True)
class Method:
    """A method with its settings."""

    name: str
    path: str  # a built-in name or an import path
    version: str  # a new one begins when its records go stale
    settings: dict[str, Any]
    targets: list[str]
    oracle: bool = False
    fingerprint: str = ""  # of its code
    packed: Packed | None = field(default=None, compare=False)  # never stored
    stored_id: str = ""  # once it has one in a folder
    following: dict[str, Any] = field(default_factory=dict)  # settings that follow a factor
    tag: str = ""  # tells it from the method of the same name in other scenarios

    kind: ClassVar = "method"

    @property
    def tagged_name(self) -> str:
        return self.name + self.tag

    @property
    def as_written(self) -> dict[str, Any]:
        return self.settings | self.following

    @cached_property
    def family(self) -> str:
        """What it shares with itself in the scenarios where the `following` settings differ."""
        return digest(self.name, self.version, self.as_written)

    @cached_property
    def id(self) -> str:
        """What its records hold as `variant`. A new one is the hash of its name and settings."""
        return self.stored_id or digest(self.name, self.version, self.settings)[:12]


Part = Scenario | Method


class Source(TypedDict):
    """Where a user's method or process is saved, so that its files can be found without running."""

    files: list[str]  # relative to the run's working folder; never a script
    search_path: list[str]  # the folders from which they are imported, likewise
    module: str  # that held it, if it was passed to `ewsim.run` as an object
    name: str  # in its module
    uses: NotRequired[list[str]]  # the names that it needs from the files, if not just that one
    saved: str  # the fingerprint of the files alone


class Call(NamedTuple):
    """One method on one replication of one scenario: the unit that is done, failed or missing."""

    scenario: Scenario
    method: Method
    rep: int
    nudge: int = 0  # if not 0, the seed of a change to the data as small as a rounding error

    def __str__(self) -> str:
        return f"{self.method.name}, replication {self.rep} of {self.scenario}"


@dataclass(frozen=True)
class Grid:
    """The scenarios, methods and replications that one point of a sweep asks for."""

    reps: int
    targets: list[str]
    scenarios: list[Scenario]
    methods: list[Method]
    applies: list[list[str]]  # for each scenario, the tagged name of each method that runs on it
    swept: dict[str, Any]  # swept keys other than the scenario's; they become factors
    config: dict[str, Any]  # resolved
    environment: dict[str, str]
    sources: dict[str, Source] = field(default_factory=dict)  # by path
    configs: list[str] = field(default_factory=list)  # the user's, relative to the working folder
    variables_hash: str = ""  # of the values that `hydra.job.env_set` resolved to

    def is_object(self, part: Part) -> bool:
        """Whether this method or process was passed to `ewsim.run` itself, and not by its path."""
        return part.path in self.sources and bool(self.sources[part.path]["module"])

    @property
    def reading(self) -> str:
        """The name of its reading."""
        return str(self.config["reading"].get("name", ""))

    @property
    def variables(self) -> dict[str, str]:
        """What `hydra.job.env_set` gave its calls, perhaps as `${oc.env:NAME}`."""
        return dict(self.config.get("env_set", {}))

    @cached_property
    def pairs(self) -> list[tuple[Scenario, Method]]:
        """Each scenario with each method that runs on it."""
        by_name = {method.tagged_name: method for method in self.methods}
        return [
            (scenario, by_name[name])
            for scenario, names in zip(self.scenarios, self.applies, strict=True)
            for name in names
        ]

    @cached_property
    def parts(self) -> list[Part]:
        """The scenarios, and the methods that run on any."""
        running = {name for names in self.applies for name in names}
        return [*self.scenarios, *(each for each in self.methods if each.tagged_name in running)]


@dataclass(frozen=True)
class Plan(Grid):
    """A grid as it runs in one folder, where its parts have versions. It is stored with them."""

    created: float = 0.0  # seconds since the epoch; later plans decide which records are shown
    stale: list[list[str]] = field(default_factory=list)  # the name and version of each
    discarded: list[list[str]] = field(default_factory=list)  # those that never count again
    working_folder: str = ""  # of the run, relative to the output folder
    joins_sweeps: bool = True  # as a point of those that other runs make in its folder
    # A run's first plan also has what was asked, and what the folder has borrowed so far:
    # the source, the ids of a scenario and a method, and the number of their calls.
    command: list[str] = field(default_factory=list)
    borrowed: list[list[Any]] = field(default_factory=list)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Plan":
        """Read a plan as `as_dict` gives it."""
        scenarios = [Scenario(**each) for each in stored["scenarios"]]
        methods = [Method(**each) for each in stored["methods"]]
        parts: dict[str, Any] = {"scenarios": scenarios, "methods": methods}
        return cls(**stored | parts)

    def as_dict(self) -> dict[str, Any]:
        """The plan as it is stored, ready for JSON."""
        return fields_of(self) | {
            "scenarios": [fields_of(each) | {"stored_id": each.id} for each in self.scenarios],
            "methods": [fields_of(each) | {"stored_id": each.id} for each in self.methods],
        }


def fields_of(part: Grid | Part) -> dict[str, Any]:
    return {each.name: getattr(part, each.name) for each in fields(part) if each.name != "packed"}

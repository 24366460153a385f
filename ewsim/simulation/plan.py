"""What a run is asked to compute, as plain data."""

import hashlib
import json
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypedDict

from ewsim.plugins.packing import Packed
from ewsim.text import format_value

# The format of the records fixes these keys.
_STORED_AS = {"version": "code", "fingerprint": "source", "swept": "tags"}


def digest(*parts: Any) -> str:
    """Hash JSON values, ignoring the order of keys and taking 2 and 2.0 as equal."""
    plain = json.loads(json.dumps(parts), parse_float=_shortest_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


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

    kind: ClassVar = "process"

    @cached_property
    def id(self) -> str:
        parts = self.process, self.version, self.factors, self.switches, self.seed, self.level
        return digest(*parts)[:12]

    @cached_property
    def stream(self) -> str:
        """The hash that seeds its data. Scenarios that differ only in `paired` factors share it."""
        values = {name: value for name, value in self.factors.items() if name not in self.paired}
        return digest(self.seed, self.process, values)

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
    first_id: str = ""  # the id that its records have, if its file has been moved since

    kind: ClassVar = "method"

    @cached_property
    def id(self) -> str:
        """The hash of its name, version and settings, which records hold as `variant`."""
        return self.first_id or digest(self.name, self.path, self.version, self.settings)[:12]


class Source(TypedDict):
    """Where a user's method or process is saved, so that its files can be found without running."""

    files: list[str]  # relative to the run's working folder; the one that defines it comes first
    search_path: list[str]  # the folders from which they are imported, likewise
    module: str  # that held it, if it was passed to `ewsim.run` as an object
    name: str  # in the first file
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
class Plan:
    """The scenarios, methods and replications of one point of a sweep. It is stored with them."""

    created: float  # seconds since the epoch; later plans decide which records are shown
    reps: int
    targets: list[str]
    scenarios: list[Scenario]
    methods: list[Method]
    applies: list[list[str]]  # for each scenario, the names of the methods that run on it
    swept: dict[str, Any]  # swept keys other than the scenario's; they become factors
    config: dict[str, Any]  # resolved
    environment: dict[str, str]
    stale: list[list[str]] = field(default_factory=list)  # the name and version of each
    sources: dict[str, Source] = field(default_factory=dict)  # by path
    working_folder: str = ""  # of the run, relative to the output folder
    configs: list[str] = field(default_factory=list)  # the user's files, relative to that folder
    command: list[str] = field(default_factory=list)  # what was asked, in a run's first plan

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Plan":
        """Read a plan in any format that a release has stored."""
        scenarios = [Scenario(**_from_stored(each)) for each in stored["scenarios"]]
        # Format 1 does not say which methods are oracles.
        methods = [
            Method(**{"oracle": each["path"] == "ls", **_from_stored(each)})
            for each in stored["methods"]
        ]
        return cls(**{**_from_stored(stored), "scenarios": scenarios, "methods": methods})

    def as_dict(self) -> dict[str, Any]:
        """The plan as it is stored, ready for JSON."""
        return _to_stored(self) | {
            "scenarios": list(map(_to_stored, self.scenarios)),
            "methods": list(map(_to_stored, self.methods)),
        }

    @property
    def format(self) -> int:
        """The format that the plan was first stored in, going by what each format added."""
        first = self.scenarios[0]
        return 4 if self.working_folder else 3 if first.shape else 2 if first.fingerprint else 1

    @property
    def variables(self) -> dict[str, str]:
        """What `hydra.job.env_set` gave its calls, perhaps as `${oc.env:NAME}`."""
        return dict(self.config.get("env_set", {}))

    @cached_property
    def pairs(self) -> list[tuple[Scenario, Method]]:
        """Each scenario with each method that runs on it."""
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


def _to_stored(part: Plan | Scenario | Method) -> dict[str, Any]:
    names = (each.name for each in fields(part) if each.name != "packed")
    return {_STORED_AS.get(name, name): getattr(part, name) for name in names}


def _from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    names = {key: name for name, key in _STORED_AS.items()}
    return {names.get(key, key): value for key, value in stored.items()}

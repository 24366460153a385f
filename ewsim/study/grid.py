"""From jobs to plans: every scenario, with the methods that apply to it, all checked."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ewsim import methods
from ewsim.data import Data
from ewsim.errors import InputError, one_line, require, unknown
from ewsim.plugins.calling import draw
from ewsim.plugins.packing import Packed
from ewsim.plugins.plugin import Plugin, is_oracle, name_of, targets_of, unheeded, why_not
from ewsim.settings import checked
from ewsim.study import seeds
from ewsim.study.centring import centring_note
from ewsim.study.columns import PAPER_FACTORS, RESERVED, SIZES
from ewsim.study.config import Job, Settings
from ewsim.study.environment import environment
from ewsim.study.plan import Method, Plan, Scenario

_STUDY_FACTORS = [*PAPER_FACTORS, *SIZES]


class Planner:
    """Makes plans whose methods and processes have no version yet: that depends on the folder."""

    def __init__(self, packed: Mapping[str, Packed] | None = None) -> None:
        self._packed = packed or {}
        self._plugins: dict[tuple[str, str], Plugin] = {}
        self._skips: dict[str, str] = {}  # for each method, why it leaves out some scenarios
        self.notes: dict[str, str] = {}  # for the user, one on each subject

    def plugin(self, kind: str, path: str) -> Plugin:
        if (kind, path) not in self._plugins:
            self._plugins[kind, path] = Plugin(kind, path, self._packed.get(path))
        return self._plugins[kind, path]

    def plans(self, jobs: Sequence[Job]) -> list[Plan]:
        plans = [self._plan(job) for job in jobs]
        reasons = "; ".join(self._skips.values())
        require(any(plan.pairs for plan in plans), f"no method applies here: {reasons}")
        if any("methods" in job.typed_keys for job in jobs):
            self.notes |= {
                name: f"{reason}, so some scenarios go without it"
                for name, reason in self._skips.items()
            }
        self._account_for_keys(jobs, plans)
        return plans

    def _plan(self, job: Job) -> Plan:
        settings, wanted = job.settings, job.study.targets
        chosen = list(self._methods(settings))
        scenarios, applies = [], []
        for scenario, data in self._scenarios(job):
            targets = [target for target in scenario.targets if target in wanted]
            require(
                targets,
                f"the process {scenario.process} defines {' and '.join(scenario.targets)}, "
                f"but the study {job.study.name} is about {' and '.join(wanted)}",
            )
            applying = []
            for method, built in chosen:
                if reason := why_not(built, targets, data.q):
                    self._skips[method.name] = f"{method.name} {reason}"
                else:
                    _check(method.name, built, data)
                    applying.append(method)
                    for aspect in unheeded(built, data):
                        self.notes[f"{method.name} {aspect}"] = (
                            f"{method.name} takes no account of Data.{aspect}"
                        )
            if note := centring_note(scenario, data, applying):
                self.notes.setdefault(f"centring {scenario.process}", note)
            scenarios.append(scenario)
            applies.append([method.name for method in applying])
        return Plan(
            time.time(),
            settings.reps,
            list(wanted),
            scenarios,
            [method for method, _ in chosen],
            applies,
            job.tags,
            asdict(settings),
            environment([each.provenance for each in self._plugins.values()]),
        )

    def _methods(self, settings: Settings) -> Iterator[tuple[Method, Callable[..., Any]]]:
        entries = {name_of(entry): entry for entry in settings.methods}
        require(
            len(entries) == len(set(settings.methods)),
            "two methods have the same name; rename one with method.NAME._target_=PATH",
        )
        for name, given in settings.method.items():
            require(
                isinstance(given, dict), f"method.{name} needs a setting: method.{name}.KEY=VALUE"
            )
            if name not in entries and name not in methods.BUILT_IN and "_target_" not in given:
                raise unknown("method", name, [*methods.BUILT_IN, *entries])
        for name, entry in entries.items():
            given = dict(settings.method.get(name, {}))
            plugin = self.plugin("method", str(given.pop("_target_", entry)))
            require(
                name not in methods.RESERVED_NAMES or plugin.path == name,
                f"{name} is a built-in method; name yours otherwise with method.NAME._target_=PATH",
            )
            if plugin.is_built_in:  # a renamed built-in method starts from the original's settings
                given = _own_settings(plugin.path, entries, settings) | given
            values = plugin.with_defaults(given, f"method.{name}.")
            built = plugin.build(values)
            traits = targets_of(built), is_oracle(built), plugin.provenance.source, plugin.packed
            yield Method(name, plugin.path, "", values, *traits), built

    def _scenarios(self, job: Job) -> Iterator[tuple[Scenario, Data]]:
        """Each scenario with its first data set, which shows its shapes and its targets."""
        settings = job.settings
        plugins = [self.plugin("process", path) for path in dict.fromkeys(settings.process)]
        known = [name for plugin in plugins for name in plugin.parameters]
        for name, values in settings.scenario.items():
            # A study's own factors need not all apply to a process that replaces the study's.
            is_optional = name in _STUDY_FACTORS and f"scenario.{name}" not in job.typed_keys
            if name not in known and not is_optional:
                raise unknown("key", f"scenario.{name}", [f"scenario.{each}" for each in known])
            require(values != [], f"scenario.{name} is empty")
        seen = set()
        for plugin in plugins:
            for name in plugin.parameters.keys() & RESERVED:
                raise InputError(
                    f"rename the factor {name!r} of {plugin.path}: a column has that name"
                )
            grid = {
                name: values if isinstance(values, list) else [values]
                for name, values in settings.scenario.items()
                if name in plugin.parameters
            }
            for point in itertools.product(*grid.values()):
                scenario, data = _scenario(plugin, dict(zip(grid, point, strict=True)), settings)
                if scenario.id not in seen:
                    seen.add(scenario.id)
                    yield scenario, data

    def _account_for_keys(self, jobs: Sequence[Job], plans: Sequence[Plan]) -> None:
        """Keys that name a method or process which is not in the run."""
        running = {method.name: method.path for plan in plans for _, method in plan.pairs}
        processes = {scenario.process for plan in plans for scenario in plan.scenarios}
        for name in set(jobs[0].settings.recompute) - running.keys() - processes:
            raise unknown("method or process to recompute", name, [*running, *processes])
        for key in sorted(set().union(*(job.typed_keys for job in jobs))):
            head, name, *_ = [*key.split("."), ""]
            if head == "method" and name and name not in {*running, *running.values()}:
                self.notes[f"unused {name}"] = f"{key} has no effect, since {name} does not run"


def _own_settings(built_in: str, entries: dict[str, str], settings: Settings) -> dict[str, Any]:
    """None, if a user's method goes by the built-in one's name."""
    given = dict(settings.method.get(built_in, {}))
    return given if given.pop("_target_", entries.get(built_in, built_in)) == built_in else {}


def _check(name: str, method: Any, data: Data) -> None:
    try:
        getattr(method, "check", lambda data: None)(data)
    except Exception as error:
        reason = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"method {name}: {reason}") from error


def _scenario(plugin: Plugin, point: dict[str, Any], settings: Settings) -> tuple[Scenario, Data]:
    named = (settings.reading.keys() & plugin.parameters.keys()) - point.keys() - {"name"}
    switches = {name: settings.reading[name] for name in sorted(named)}
    checked({name: plugin.parameters[name] for name in switches}, switches, "reading.")
    values = plugin.with_defaults(point | switches, "scenario.")
    order = [*_STUDY_FACTORS, *values]
    process = plugin.build(values)
    scenario = Scenario(
        process=plugin.path,
        code="",
        factors={name: values[name] for name in order if name in values and name not in switches},
        switches=switches,
        paired=list(getattr(process, "paired", ())),
        seed=settings.seed,
        level=settings.level,
        targets=[],
        source=plugin.provenance.source,
        packed=plugin.packed,
    )
    try:
        data, truth = draw(process, seeds.data_generator(scenario, 0))
        scenario.targets.extend(truth.values(data.q))
    except Exception as error:
        raise InputError(f"process {plugin.path} fails at {scenario}: {one_line(error)}") from error
    needed = "beta" if data.q else "signal_variance or noise_variance"
    require(scenario.targets, f"the Truth that {plugin.path} returns must hold {needed}")
    return scenario, data

"""From jobs to plans: every scenario, with the methods that apply to it, all checked."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from ewsim import methods
from ewsim.data import Data
from ewsim.errors import InputError, one_line, require, unknown
from ewsim.plugins.calling import draw
from ewsim.plugins.packing import Packed
from ewsim.plugins.plugin import Plugin, is_oracle, name_of, targets_of, unheeded, why_not
from ewsim.scenarios import PAPER_PROCESSES
from ewsim.settings import checked
from ewsim.study import quirks, seeds
from ewsim.study.centring import centring_note
from ewsim.study.columns import PAPER_FACTORS, RESERVED, SIZES
from ewsim.study.config import Job, Settings
from ewsim.study.environment import environment
from ewsim.study.plan import Method, Plan, Scenario, spelling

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
        versions = environment([each.provenance for each in self._plugins.values()])
        plans = [replace(plan, environment=versions) for plan in plans]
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
            environment={},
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
        for plugin in (each for each in plugins if each.path in job.processes):
            for name in plugin.parameters.keys() & RESERVED:
                raise InputError(
                    f"rename the factor {name!r} of {plugin.path}: a column has that name"
                )
            grid = {
                name: values if isinstance(values, list) else [values]
                for name, values in settings.scenario.items()
                if name in plugin.parameters
            }
            switches = _switches(plugin, job)
            self._note_replaced_defaults(plugin, job, grid, switches)
            for point in itertools.product(*grid.values()):
                factors = dict(zip(grid, point, strict=True))
                scenario, data = _scenario(plugin, factors, switches, settings)
                if scenario.id not in seen:
                    seen.add(scenario.id)
                    yield scenario, data

    def _note_replaced_defaults(
        self, plugin: Plugin, job: Job, grid: dict[str, list[Any]], switches: dict[str, Any]
    ) -> None:
        """Where the study or the reading, and not the user's command, overrules a process."""
        if plugin.path in PAPER_PROCESSES:
            return
        given = {f"scenario.{name}": values for name, values in grid.items()}
        given |= {f"reading.{name}": [value] for name, value in switches.items()}
        replaced = [
            f"{name}={','.join(map(spelling, values))} in place of {plugin.defaults[name]}"
            for key, values in given.items()
            if (name := key.partition(".")[2]) in plugin.defaults
            and key not in job.typed_keys
            and values != [plugin.defaults[name]]
            and (name in _STUDY_FACTORS or not plugin.is_built_in)
        ]
        if replaced:
            self.notes[f"defaults {plugin.path} {replaced}"] = (
                f"the study {job.study.name} runs {plugin.path} with {', '.join(replaced)}. "
                "With study=custom a process keeps its own defaults"
            )

    def _account_for_keys(self, jobs: Sequence[Job], plans: Sequence[Plan]) -> None:
        """Keys that name a method or process which is not in the run."""
        running = {method.name: method.path for plan in plans for _, method in plan.pairs}
        processes = {scenario.process for plan in plans for scenario in plan.scenarios}
        for verb in ("recompute", "keep"):
            for name in set(getattr(jobs[0].settings, verb)) - running.keys() - processes:
                raise unknown(f"method or process to {verb}", name, [*running, *processes])
        names = {*running, *running.values()}
        for key in sorted(set().union(*(job.typed_keys for job in jobs))):
            head, name, *_ = [*key.split("."), ""]
            if head == "method" and name and name not in names:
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


def _switches(plugin: Plugin, job: Job) -> dict[str, Any]:
    """The reading's values for the process's arguments of the same names."""
    reading = job.settings.reading
    named = (reading.keys() & plugin.parameters.keys()) - job.settings.scenario.keys() - {"name"}
    switches = {name: reading[name] for name in sorted(named)}
    if plugin.path not in PAPER_PROCESSES:
        for name in named & job.untouched_switches & plugin.defaults.keys():
            if job.study.keeps_defaults:
                del switches[name]
            elif name in quirks.SWITCHES:
                switches[name] = plugin.defaults[name]
    checked({name: plugin.parameters[name] for name in switches}, switches, "reading.")
    return switches


def _scenario(
    plugin: Plugin, point: dict[str, Any], switches: dict[str, Any], settings: Settings
) -> tuple[Scenario, Data]:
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
        data, truth = draw(process, seeds.stream(seeds.data_key(scenario, 0)).start())
        scenario.targets.extend(truth.values(data.q))
    except Exception as error:
        raise InputError(f"process {plugin.path} fails at {scenario}: {one_line(error)}") from error
    needed = "beta" if data.q else "signal_variance or noise_variance"
    require(scenario.targets, f"the Truth that {plugin.path} returns must hold {needed}")
    return scenario, data

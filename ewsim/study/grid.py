"""From settings to a plan: every scenario, with the methods that apply to it, all checked."""

import itertools
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from importlib import metadata
from typing import Any

from ewsim import __version__, methods
from ewsim.data import Data
from ewsim.errors import InputError, one_line, require, unknown
from ewsim.plugins.calling import draw
from ewsim.plugins.plugin import Plugin, targets_of, why_not
from ewsim.settings import checked
from ewsim.study import seeds
from ewsim.study.config import Job, Settings
from ewsim.study.plan import Method, Plan, Scenario

PAPER_FACTORS = ("dist", "q", "beta", "snr_x", "rho", "s", "n", "p")
# A factor cannot take the name of another column of the records or the summaries.
_RESERVED = (
    "table target process scenario method variant label rep metric value mcse reps failed "
    "coordinate truth estimate se lower upper covered tuning error seconds printed z verdict"
).split()


def make_plans(jobs: Sequence[Job]) -> tuple[list[Plan], list[str]]:
    """The plans, and a note for each method that the user named but that skips some scenarios."""
    plans, skipped = [], dict[str, str]()
    for job in jobs:
        plan, reasons = _make_plan(job)
        plans.append(plan)
        if "methods" in job.typed_keys:
            skipped |= reasons
    reasons_text = "; ".join(skipped.values())
    require(any(plan.pairs for plan in plans), f"no method applies here: {reasons_text}")
    return plans, list(skipped.values())


def _make_plan(job: Job) -> tuple[Plan, dict[str, str]]:
    settings, wanted = job.settings, job.study.targets
    chosen = _methods(settings)
    scenarios, applies, reasons = [], [], {}
    for scenario, data in _scenarios(job):
        targets = [target for target in scenario.targets if target in wanted]
        require(
            targets,
            f"the process {scenario.process} defines {' and '.join(scenario.targets)}, "
            f"but the study {job.study.name} is about {' and '.join(wanted)}",
        )
        names = []
        for method, built in chosen:
            if reason := why_not(built, targets, data.q):
                reasons[method.name] = f"{method.name} {reason}"
            else:
                _check(method.name, built, data)
                names.append(method.name)
        scenarios.append(scenario)
        applies.append(names)
    specs, config = [method for method, _ in chosen], asdict(settings)
    plan = Plan(
        time.time(),
        settings.reps,
        list(wanted),
        scenarios,
        specs,
        applies,
        job.tags,
        config,
        environment(),
    )
    return plan, reasons


def _check(name: str, method: Any, data: Data) -> None:
    try:
        getattr(method, "check", lambda data: None)(data)
    except Exception as error:
        reason = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"method {name}: {reason}") from error


def _methods(settings: Settings) -> list[tuple[Method, Callable[..., Any]]]:
    entries = {entry.rpartition(".")[2]: entry for entry in settings.methods}
    require(
        len(entries) == len(set(settings.methods)),
        "two methods have the same name; rename one with method.NAME._target_=PATH",
    )
    for name, given in settings.method.items():
        require(isinstance(given, dict), f"method.{name} needs a setting: method.{name}.KEY=VALUE")
        if name not in entries and name not in methods.BUILT_IN and "_target_" not in given:
            raise unknown("method", name, [*methods.BUILT_IN, *entries])
    found = []
    for name, entry in entries.items():
        given = dict(settings.method.get(name, {}))
        plugin = Plugin("method", str(given.pop("_target_", entry)))
        require(
            name not in methods.BUILT_IN or plugin.path == name,
            f"{name} is a built-in method; name yours otherwise with method.NAME._target_=PATH",
        )
        if plugin.is_built_in:  # a renamed built-in method starts from the original's settings
            given = settings.method.get(plugin.path, {}) | given
        values = plugin.with_defaults(given, f"method.{name}.")
        built = plugin.build(values)
        found.append(
            (Method(name, plugin.path, plugin.fingerprint, values, targets_of(built)), built)
        )
    return found


def _scenarios(job: Job) -> Iterator[tuple[Scenario, Data]]:
    """Each scenario with its first data set, which shows its shapes and its targets."""
    settings = job.settings
    plugins = [Plugin("process", path) for path in dict.fromkeys(settings.process)]
    known = [name for plugin in plugins for name in plugin.parameters]
    for name, values in settings.scenario.items():
        # A study's own factors need not all apply to a process that replaces the study's.
        if name not in known and (
            name not in PAPER_FACTORS or f"scenario.{name}" in job.typed_keys
        ):
            raise unknown("key", f"scenario.{name}", [f"scenario.{each}" for each in known])
        require(values != [], f"scenario.{name} is empty")
    seen = set()
    for plugin in plugins:
        for name in set(plugin.parameters) & set(_RESERVED):
            raise InputError(f"rename the factor {name!r} of {plugin.path}: a column has that name")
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


def _scenario(plugin: Plugin, point: dict[str, Any], settings: Settings) -> tuple[Scenario, Data]:
    named = (settings.reading.keys() & plugin.parameters.keys()) - point.keys() - {"name"}
    switches = {name: settings.reading[name] for name in sorted(named)}
    checked({name: plugin.parameters[name] for name in switches}, switches, "reading.")
    values = plugin.with_defaults(point | switches, "scenario.")
    order = [*PAPER_FACTORS, *values]
    factors = {name: values[name] for name in order if name in values and name not in switches}
    process = plugin.build(values)
    paired = list(getattr(process, "paired", ()))
    scenario = Scenario(
        plugin.path,
        plugin.fingerprint,
        factors,
        switches,
        paired,
        settings.seed,
        settings.level,
        [],
    )
    try:
        data, truth = draw(process, seeds.data_generator(scenario, 0))
        scenario.targets.extend(truth.values(data.q))
    except Exception as error:
        raise InputError(f"process {plugin.path} fails at {scenario}: {one_line(error)}") from error
    needed = "beta" if data.q else "signal_variance or noise_variance"
    require(scenario.targets, f"the Truth that {plugin.path} returns must hold {needed}")
    return scenario, data


def environment() -> dict[str, str]:
    """What else a record's last digits depend on."""
    packages = ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "hydra-core", "joblib")
    return {
        "ewsim": __version__,
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in packages},
        "machine": platform.machine(),
        "random_stream": seeds.stream_signature(),
    }

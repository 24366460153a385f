"""Expanding each point of a sweep into a grid: its scenarios, and the methods that run on each."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import special

from ewsim import methods
from ewsim.config.schema import PAPER_FACTORS, RESERVED, SIZES, RunConfig
from ewsim.config.sweep import SweepPoint
from ewsim.data import BETA, EXPLAINED_SHARE, Data, targets_at, with_share
from ewsim.errors import InputError, one_line, require, unknown
from ewsim.methods import WITHOUT_INTERCEPT
from ewsim.plugins.calling import draw
from ewsim.plugins.packing import Packed
from ewsim.plugins.plugin import is_oracle, name_of, targets_of, unhonoured, why_inapplicable
from ewsim.scenarios import FOR_VARIANCES, PAPER_PROCESSES, held_fixed
from ewsim.settings import checked
from ewsim.simulation import quirks, seeds
from ewsim.simulation.environment import environment, source_of
from ewsim.simulation.isolation import GlobalState, IsolatedPlugin
from ewsim.simulation.plan import Grid, Method, Scenario, digest, hash_of_variables
from ewsim.text import format_value

_STUDY_FACTORS = [*PAPER_FACTORS, *SIZES]
LARGE_MEAN = 0.5  # in standard deviations
FALSE_ALARM = 1e-6  # for Gaussian data of mean 0


class Planner:
    """Makes the grids of a run, and refuses a method, process or key that cannot be used."""

    def __init__(self, packed: Mapping[str, Packed] | None = None) -> None:
        self._packed = packed or {}
        self._plugins: dict[tuple[str, str], IsolatedPlugin] = {}
        self._source_of = functools.cache(source_of)
        self._skips: dict[str, str] = {}  # for each method, why it leaves out some scenarios
        self.notes: dict[str, str] = {}  # for the user, one on each subject

    def plugin(self, kind: str, path: str) -> IsolatedPlugin:
        """Return the method or process with this path, which is loaded only once."""
        if (kind, path) not in self._plugins:
            self._plugins[kind, path] = IsolatedPlugin(kind, path, self._packed.get(path))
        return self._plugins[kind, path]

    def grids(self, points: Sequence[SweepPoint]) -> list[Grid]:
        """Return a grid for each point, and collect the `notes` for the user."""
        grids = [self._grid(point, len(points)) for point in points]
        _require_told_apart(grids)
        reasons = "; ".join(self._skips.values())
        require(any(grid.pairs for grid in grids), f"no method applies here: {reasons}")
        named = {name_of(each) for point in points for each in point.config.competitors}
        is_typed = any("methods" in point.typed_keys for point in points)
        for name, reason in self._skips.items():
            if is_typed or name in named:
                runs = any(method.name == name for grid in grids for _, method in grid.pairs)
                outcome = "some scenarios go without it" if runs else "it does not run"
                self.notes[name] = f"{reason}, so {outcome}"
        if note := _slip_note(grids):
            self.notes["slips"] = note
        self._account_for_keys(points, grids)
        return grids

    def _grid(self, point: SweepPoint, among: int) -> Grid:
        config, wanted = point.config, point.study.targets
        entries, scenarios, applies = _entries(config), [], []
        chosen: dict[str, tuple[Method, Callable[..., Any]]] = {}
        for scenario, data in self.scenarios(point, among):
            targets = [target for target in scenario.targets if target in wanted]
            require(
                targets,
                f"the process {scenario.process} defines {' and '.join(scenario.targets)}, "
                f"but the study {point.study.name} is about {' and '.join(wanted)}",
            )
            factors = scenario.switches | scenario.held_fixed | scenario.factors
            applying, settings = [], point.design.settings_at(factors)
            for name in entries:
                given = _given(name, entries, settings)
                if (key := digest(name, given)) not in chosen:
                    chosen[key] = self._method(name, given, _given(name, entries, config.method))
                method, built = chosen[key]
                if reason := why_inapplicable(built, targets, data.q):
                    self._skips[method.name] = f"{method.name} {reason}"
                else:
                    _check(method.name, built, data)
                    applying.append(method)
                    for aspect in unhonoured(built, data):
                        self.notes[f"{method.name} {aspect}"] = (
                            f"{method.name} takes no account of Data.{aspect}"
                        )
            if note := centring_note(scenario, data, applying):
                self.notes.setdefault(f"centring {scenario.process}", note)
            scenarios.append(scenario)
            applies.append([method.tagged_name for method in applying])
        used = [("process", each.process) for each in scenarios]
        used = list(dict.fromkeys(used + [("method", each.path) for each, _ in chosen.values()]))
        return Grid(
            config.reps,
            list(wanted),
            scenarios,
            [method for method, _ in chosen.values()],
            applies,
            point.swept,
            asdict(config) | {"env_set": point.stored_variables},
            environment([self.plugin(*key).provenance for key in used]),
            {key[1]: source for key in used if (source := self._source_of(self.plugin(*key)))},
            point.configs,
            hash_of_variables(point.variables),
        )

    def _method(
        self, name: str, given: dict[str, Any], written: dict[str, Any]
    ) -> tuple[Method, Callable[..., Any]]:
        """Return the method with the settings that are given in one scenario, and its callable."""
        following = {key: value for key, value in written.items() if value != given[key]}
        tag = f" {digest(given)[:12]}" if following else ""
        plugin = self.plugin("method", str(given.pop("_target_")))
        require(
            name not in methods.RESERVED_NAMES or plugin.path == name,
            f"{name} is a built-in method; name yours otherwise with method.NAME._target_=PATH",
        )
        values = plugin.with_defaults(given, f"method.{name}.")
        built = plugin.build_method(name, values)
        traits = targets_of(built), is_oracle(built), plugin.provenance.fingerprint, plugin.packed
        return Method(name, plugin.path, "", values, *traits, following=following, tag=tag), built

    def scenarios(self, point: SweepPoint, among: int = 1) -> Iterator[tuple[Scenario, Data]]:
        """Yield each scenario with its first data set. The run has `among` such points."""
        config, design = point.config, point.design
        stand_ins = {} if BETA in point.study.targets else FOR_VARIANCES
        plugins = [self.plugin("process", stand_ins.get(path, path)) for path in config.process]
        defaults = {each: {k: p.default for k, p in each.parameters.items()} for each in plugins}
        known = [name for own in defaults.values() for name in own]
        for name in (name for name in design.names if name not in known):
            if any(name in row for row in design.rows):
                raise unknown("factor in scenarios", str(name), known)
            # A study's own factors need not all apply to a process that replaces the study's.
            if name not in _STUDY_FACTORS or f"scenario.{name}" in point.typed_keys:
                raise unknown("key", f"scenario.{name}", [f"scenario.{each}" for each in known])
        config.require_within_limits(among * sum(map(design.count, defaults.values())))
        seen = set()
        for plugin, own in defaults.items():
            for name in own.keys() & RESERVED:
                raise InputError(
                    f"rename the factor {name!r} of {plugin.path}: a column has that name"
                )
            switches = _switches(plugin, point)
            self._note_replaced_defaults(plugin, point, next(design.lists(own)), switches)
            for written in design.combinations(own):
                factors = design.resolved(written, plugin.defaults | switches)
                others = {name: value for name, value in switches.items() if name not in factors}
                scenario, data = _scenario(plugin, factors, others, config)
                if scenario.id not in seen:
                    seen.add(scenario.id)
                    yield scenario, data

    def _note_replaced_defaults(
        self,
        plugin: IsolatedPlugin,
        point: SweepPoint,
        grid: dict[str, list[Any]],
        switches: dict[str, Any],
    ) -> None:
        """Note each default of a process that the study or the reading replaces."""
        if plugin.path in PAPER_PROCESSES or point.study.keeps_defaults:
            return
        given = {f"scenario.{name}": values for name, values in grid.items()}
        given |= {f"reading.{name}": [value] for name, value in switches.items()}
        replaced = [
            f"{name}={','.join(map(format_value, values))} in place of {plugin.defaults[name]}"
            for key, values in given.items()
            if (name := key.partition(".")[2]) in plugin.defaults
            and key not in point.typed_keys
            and name not in point.design.rows[0]
            and values != [plugin.defaults[name]]
            and (name in _STUDY_FACTORS or not plugin.is_built_in)
        ]
        if replaced:
            self.notes[f"defaults {plugin.path} {replaced}"] = (
                f"the study {point.study.name} runs {plugin.path} with {', '.join(replaced)}. "
                "With study=custom a process keeps its own defaults"
            )

    def _account_for_keys(self, points: Sequence[SweepPoint], grids: Sequence[Grid]) -> None:
        """Refuse or note the keys that name a method or process which is not in the run."""
        running = {method.name: method.path for grid in grids for _, method in grid.pairs}
        processes = {scenario.process for grid in grids for scenario in grid.scenarios}
        for verb in ("recompute", "keep"):
            for name in set(getattr(points[0].config, verb)) - running.keys() - processes:
                raise unknown(f"method or process to {verb}", name, [*running, *processes])
        names = {*running, *running.values()}
        for key in sorted(set().union(*(point.typed_keys for point in points))):
            head, name, *_ = [*key.split("."), ""]
            if head == "method" and name and name not in names:
                self.notes[f"unused {name}"] = f"{key} has no effect, since {name} does not run"


def _require_told_apart(grids: Sequence[Grid]) -> None:
    """Refuse a sweep in which one point would take the place of another in the tables."""
    seen: dict[tuple[str, str], str] = {}
    for grid in grids:
        values = {
            "seed, level or reading": [grid.config[key] for key in ("seed", "level", "reading")]
        }
        values |= {f"the method {m.name}": [m.path, m.as_written] for _, m in grid.pairs}
        for subject, value in values.items():
            require(
                seen.setdefault((digest(grid.swept), subject), digest(value)) == digest(value),
                f"the points of this sweep differ in {subject}, and the summary could not tell "
                "them apart: sweep that key itself",
            )


def _slip_note(grids: Sequence[Grid]) -> str:
    """Return a note if a method that is not the paper's runs beside one that imitates a slip."""
    running = {method.id: method for grid in grids for _, method in grid.pairs}.values()
    slips = dict.fromkeys(method.name for method in running if quirks.imitates_a_slip(method))
    if not slips or all(method.path in methods.OF_THE_PAPER for method in running):
        return ""
    return (
        f"the rows of {', '.join(slips)} imitate slips in the printed tables. For a fair "
        "comparison, use reading=corrected"
    )


def _entries(config: RunConfig) -> dict[str, str]:
    """Return the path of each method by its name, and refuse the settings of unknown ones."""
    entries = {name_of(entry): entry for entry in config.all_methods}
    require(
        len(entries) == len(set(config.all_methods)),
        "two methods have the same name; rename one with method.NAME._target_=PATH",
    )
    for name, given in config.method.items():
        is_taken = "_target_" in given and name in {*config.methods} & {*config.competitors}
        require(not is_taken, f"{name} is among the methods: give the competitor another name")
        if name not in entries and name not in methods.BUILT_IN and "_target_" not in given:
            raise unknown("method", name, [*methods.BUILT_IN, *entries])
    return entries


def _given(name: str, entries: dict[str, str], settings: dict[str, Any]) -> dict[str, Any]:
    """Return a method's `_target_` and settings. A renamed built-in starts from the original's."""
    given: dict[str, Any] = {"_target_": entries.get(name, name)} | settings.get(name, {})
    path = str(given["_target_"])
    original: dict[str, Any] = {"_target_": entries.get(path, path)} | settings.get(path, {})
    return original | given if path in methods.BUILT_IN and original["_target_"] == path else given


def _check(name: str, method: Any, data: Data) -> None:
    try:
        if hasattr(method, "check"):
            GlobalState().call(method.check, data)
    except Exception as error:
        reason = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"method {name}: {reason}") from error


def _switches(plugin: IsolatedPlugin, point: SweepPoint) -> dict[str, Any]:
    """Return the reading's values for those arguments of the process that have their names."""
    reading = point.config.reading
    named = (reading.keys() & plugin.parameters.keys()) - point.config.scenario.keys() - {"name"}
    switches = {name: reading[name] for name in sorted(named)}
    if point.study.keeps_defaults and plugin.path not in PAPER_PROCESSES:
        for name in named & point.unasked_switches & plugin.defaults.keys():
            del switches[name]
    checked({name: plugin.parameters[name] for name in switches}, switches, "reading.")
    return switches


def _scenario(
    plugin: IsolatedPlugin, combination: dict[str, Any], switches: dict[str, Any], config: RunConfig
) -> tuple[Scenario, Data]:
    values = plugin.with_defaults(combination | switches, "scenario.")
    fixed = held_fixed(values) if plugin.path in PAPER_PROCESSES else {}
    values = {k: v for k, v in values.items() if k not in fixed or v not in (None, fixed[k])}
    order = [*_STUDY_FACTORS, *values]
    factors = {name: values[name] for name in order if name in values and name not in switches}
    process = plugin.build_process(config.seed, factors, switches)
    scenario = Scenario(
        process=plugin.path,
        version="",
        factors=factors,
        switches=switches,
        paired=list(getattr(process, "paired", ())),
        seed=config.seed,
        level=config.level,
        targets=[],
        fingerprint=plugin.provenance.fingerprint,
        packed=plugin.packed,
    )
    try:
        data, truth = draw(process, seeds.stream(seeds.data_key(scenario, 0)).start())
        scenario.targets.extend(with_share(truth.values(data.q)))
        scenario.shape.extend([data.n, data.p])
    except Exception as error:
        raise InputError(f"process {plugin.path} fails at {scenario}: {one_line(error)}") from error
    needed = " or ".join(target for target in targets_at(data.q) if target != EXPLAINED_SHARE)
    require(scenario.targets, f"the Truth that {plugin.path} returns must hold {needed}")
    return scenario, data


def centring_note(scenario: Scenario, data: Data, methods: Sequence[Method]) -> str:
    """Return a warning if the data have a large mean that these methods cannot fit, or else ''."""
    affected = [method.name for method in methods if method.path in WITHOUT_INTERCEPT]
    if not affected or data.n < 3:
        return ""
    columns = np.column_stack([data.y, data.design])
    by_chance = -special.stdtrit(data.n - 1, FALSE_ALARM / columns.shape[1]) / np.sqrt(data.n)
    spreads = columns.std(axis=0, ddof=1)
    is_large = np.abs(columns.mean(axis=0)) > max(LARGE_MEAN, by_chance) * spreads
    if not is_large.any():
        return ""
    return (
        f"{'y' if is_large[0] else 'a column'} from the process {scenario.process} has a large "
        f"mean, and these methods fit no intercept: {', '.join(affected)}. Their intervals may be "
        "far too long. To centre the data, return Data(...).centre() from the process"
    )

"""Expanding a request into the points of its sweep, and checking what Hydra composes for each."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ewsim.config import hydra_session, readings, schema
from ewsim.config.design import Design
from ewsim.config.hydra_session import RunRequest, built_in_config
from ewsim.config.overrides import count_of, in_effect, mappings_in, parse_override, plain
from ewsim.config.schema import LauncherConfig, RunConfig, RunnerConfig, StudyConfig
from ewsim.errors import InputError, require, unknown
from ewsim.scenarios import BUILT_IN
from ewsim.settings import checked, parameters
from ewsim.text import as_swept

# These say how a run is carried out, so they hold for all its points.
_RUN_WIDE = ("out", "reuse", "jobs", "timeout", "retry_failed", "recompute", "keep", "recheck")
_NOT_SWEPT = (*_RUN_WIDE, "reps", "runner", "hydra")
# These already show in the summary. Sweeping any other key makes it a factor there.
_SHOWN_ALREADY = ("study", "scenario", "scenarios", "process", "methods", "competitors")
# Of Hydra's own keys. The others concern its working folders, log files and callbacks.
_HONOURED = (
    "mode searchpath sweeper.params launcher job.env_set job.env_copy job.name job.config "
    "job.config_name job.override_dirname overrides runtime help hydra_help"
).split()
_ASKS_FOR_NOTHING = {"output_subdir": None, "run.dir": "."}


@dataclass(frozen=True)
class SweepPoint:
    """The config of one point of a sweep. A run without a sweep has a single point."""

    config: RunConfig
    design: Design
    needs_published: bool  # it names no reading, and only reproduces the paper
    unasked_switches: set[str]  # those that the user has not set, by themselves or by a reading
    study: StudyConfig
    runner: RunnerConfig
    launcher: LauncherConfig | None  # None to run here
    variables: dict[str, str]  # of the environment, from `hydra.job.env_set`
    stored_variables: dict[str, str]  # the same, with `${oc.env:NAME}` left as it is
    overrides: list[str]  # as Hydra takes them
    typed_keys: set[str]  # the keys that the user gave
    names_folder: bool  # `out` is not the default
    swept: dict[str, Any]  # swept keys that become factors of the summary
    configs: list[str]  # the user's own files that went into it


class _Composed(NamedTuple):
    """Hydra's config for one combination of the swept values."""

    config: DictConfig
    overrides: list[str]
    given: list[Override]  # before they were expanded
    among: int  # the points of its sweep


def compose_points(request: RunRequest) -> list[SweepPoint]:
    """Return the checked config of each point of the request's sweep."""
    points = _points(request)
    if all(point.needs_published for point in points):
        named = [*request.overrides, f"reading={readings.PUBLISHED}"]
        points = _points(replace(request, overrides=named))
    first = points[0]
    for point in points[1:]:
        require(point.config.out == first.config.out, "a sweep needs one folder: add out=DIR")
        for key in _RUN_WIDE:
            is_same = getattr(point.config, key) == getattr(first.config, key)
            require(is_same, f"{key} differs between the points of the sweep: give it one value")
        require(
            (point.launcher, point.runner.scheduler, point.variables)
            == (first.launcher, first.runner.scheduler, first.variables),
            "the points of a sweep must share their runner, launcher and environment",
        )
    return points


def _points(request: RunRequest) -> list[SweepPoint]:
    built_in_config()  # in a session of its own
    points: list[SweepPoint] = []
    with hydra_session.session(request) as hydra:
        previous, files = None, {}
        for composed in _compositions(hydra, request):
            if previous:  # as in Hydra, ${now:...} is the same for all points
                OmegaConf.copy_cache(from_config=previous.config, to_config=composed.config)
            HydraConfig.instance().set_config(composed.config)  # for ${hydra:...}
            choices = str(composed.config.hydra.runtime.choices)  # which decide the files
            if choices not in files:
                files[choices] = hydra_session.own_configs(
                    hydra, request.config_name, composed.overrides, composed.config
                )
            points.append(_sweep_point(composed, files[choices]))
            _require_within_limits(points[-1], composed.among)
            previous = composed
    return points


def _compositions(hydra: Hydra, request: RunRequest) -> Iterator[_Composed]:
    """Compose each point of the command line's sweep, and of any sweep in its own config."""

    def compose(overrides: list[str]) -> DictConfig:
        return hydra.compose_config(request.config_name, overrides, RunMode.RUN)

    typed = in_effect([parse_override(hydra, argument) for argument in request.overrides])
    outer_points = _expanded(typed)
    for overrides in outer_points:
        config = compose(overrides)
        is_multirun = request.multirun or config.hydra.mode == RunMode.MULTIRUN
        for key in _swept_keys(typed):
            require(is_multirun, f"{key} has several values: add -m to sweep them")
        _require_basic_sweeper(config)
        if not (params := config.hydra.sweeper.params):
            yield _Composed(config, overrides, typed, len(outer_points))
            continue
        require(is_multirun, "hydra.sweeper.params needs -m, or hydra.mode: MULTIRUN beside it")
        own = [parse_override(hydra, f"{key}={value}") for key, value in params.items()]
        own = [each for each in in_effect([*own, *typed]) if all(each is not t for t in typed)]
        inner_points = _expanded(own, times=len(outer_points))
        for more in inner_points:
            inner = compose([*more, *overrides])
            require(
                inner.hydra.sweeper.params == params,
                "a config that hydra.sweeper.params chooses cannot have such params of its own",
            )
            yield _Composed(
                inner, [*more, *overrides], [*own, *typed], len(outer_points) * len(inner_points)
            )


def _expanded(overrides: list[Override], times: int = 1) -> list[list[str]]:
    """Return the overrides of each point. `times` is the size of an enclosing sweep."""
    for key in _swept_keys(overrides):
        require(_head(key) not in _NOT_SWEPT, f"{key} cannot be swept: give it one value")
    count = times * math.prod(map(count_of, overrides))
    schema.require_within(count, schema.MOST_POINTS, "the sweep has", "points")
    return list(map(list, itertools.product(*map(_lines, overrides))))


def _lines(override: Override) -> list[str]:
    """Return the override as Hydra takes it, once for each value that it sweeps over."""
    is_sweep, key = override.is_sweep_override(), override.get_key_element()
    values = override.sweep_string_iterator() if is_sweep else [override.get_value_element_as_str()]
    return [f"{key}={value}" for value in values]


def _swept_keys(overrides: Sequence[Override]) -> list[str]:
    return [each.key_or_group for each in overrides if each.is_sweep_override()]


def _head(key: str) -> str:
    return key.replace("/", ".").partition(".")[0]


def _require_basic_sweeper(config: DictConfig) -> None:
    require(
        config.hydra.sweeper._target_.endswith(".BasicSweeper"),
        "hydra/sweeper must be basic: a study has no objective for another sweeper to search on",
    )


def _require_within_limits(point: SweepPoint, points: int) -> None:
    """Refuse a sweep that would be too large if all its points were as large as this one.

    A list may be a single vector to a process of the user's, which is not loaded yet.
    """
    config, design = point.config, point.design
    crossed = dict.fromkeys(design.factors if BUILT_IN.keys() >= {*config.process} else ())
    config.require_within_limits(points * len(config.process) * design.count(crossed))


def _sweep_point(composed: _Composed, configs: list[str]) -> SweepPoint:
    config, defaults = composed.config, built_in_config()
    written = _as_written(config)
    require(
        written.keys() >= {"method", "reading", "runner"},
        "the config must build on ewsim's: begin it with `defaults: [config, _self_]`",
    )
    design = Design(config)
    values = {"scenario": design.factors, "method": design.settings, "scenarios": design.table}
    values |= {key: plain(config[key]) for key in written if key not in {"hydra", *values}}
    run_config = RunConfig(**checked(parameters(RunConfig), values))
    for key in run_config.reading.keys() - defaults["reading"].keys():
        raise unknown("key", f"reading.{key}", [f"reading.{name}" for name in defaults["reading"]])
    runner = RunnerConfig(**checked(parameters(RunnerConfig), run_config.runner, "runner."))
    launcher = _launcher(config)
    require(launcher or runner.tasks == 1, "runner.tasks needs a launcher, such as runner=slurm")
    _require_honoured(config, has_launcher=bool(launcher))
    typed_keys = {each.key_or_group for each in composed.given}
    for each in composed.given:  # as in scenario={n:20}
        for mapping in mappings_in(each):
            typed_keys.update(dict(_leaves(mapping, f"{each.key_or_group}.")))
    for name in set.intersection(*map(set, design.rows)):
        key = f"scenario.{name}"
        elsewhere = str([written[each] for each in ("seed", "level", "reading")])
        require(key not in typed_keys, f"{key} has no effect, since every row of scenarios sets it")
        require(f"{key}}}" not in elsewhere, f"only a factor or a setting can follow {key}")
    unnamed = {} if readings.names_a_reading(config) else run_config.reading
    unasked = {
        key
        for key, value in unnamed.items()
        if value == defaults["reading"][key] and f"reading.{key}" not in typed_keys
    }
    files = (
        [os.path.relpath(Path(design.table).expanduser())] if isinstance(design.table, str) else []
    )
    return SweepPoint(
        run_config,
        design,
        readings.needs_published(config, design),
        unasked,
        StudyConfig(**checked(parameters(StudyConfig), run_config.study, "study.")),
        runner,
        launcher,
        plain(config.hydra.job.env_set),
        dict(_storable_variables(config.hydra.job)),
        composed.overrides,
        typed_keys=typed_keys,
        names_folder=written["out"] != defaults["out"],
        swept=_swept(composed, design),
        configs=configs + files,
    )


def _storable_variables(job: DictConfig) -> Iterator[tuple[str, str]]:
    """Yield the job's variables, with a mere reference to what may be a secret of the caller's."""
    for name, written in _as_written(job.env_set).items():
        if name in job.env_copy:
            yield name, f"${{oc.env:{name}}}"
        elif written.count("${") == written.count("${oc.env:"):
            yield name, written
        else:
            yield name, job.env_set[name].replace("${", "\\${")


def _as_written(node: DictConfig) -> Any:
    return OmegaConf.to_container(node, resolve=False)


def _launcher(config: DictConfig) -> LauncherConfig | None:
    if config.hydra.launcher._target_.endswith(".BasicLauncher"):
        return None
    logs, options = config.hydra.sweep.dir, plain(config.hydra.launcher)
    if "submitit_folder" in options:
        options["submitit_folder"] = str(Path(options["submitit_folder"]).expanduser())
    return LauncherConfig(options.pop("_target_"), options, str(Path(logs).expanduser()))


def _require_honoured(config: DictConfig, has_launcher: bool) -> None:
    """Refuse any key under `hydra` that the user has changed and ewsim would ignore."""
    honoured = [*_HONOURED, "sweep.dir"] if has_launcher else list(_HONOURED)
    for group in ("job_logging", "hydra_logging"):
        if config.hydra.runtime.choices[f"hydra/{group}"] == "disabled":
            honoured.append(group)
    usual = dict(_leaves(built_in_config()["hydra"]))
    for key, value in _leaves(_as_written(config.hydra)):
        is_honoured = any(f"{key}.".startswith(f"{prefix}.") for prefix in honoured)
        if not is_honoured and value not in (
            usual.get(key),
            _ASKS_FOR_NOTHING.get(key, usual.get(key)),
        ):
            hint = "out=DIR names the folder" if key.endswith("dir") else "leave it out"
            raise InputError(f"ewsim cannot honour hydra.{key}: {hint}")


def _leaves(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _swept(composed: _Composed, design: Design) -> dict[str, Any]:
    """Return this point's value of each swept key that is not a column of the summary already."""
    chosen, swept = composed.config.hydra.runtime.choices, {}
    for key in _swept_keys(composed.given):
        if _head(key) not in _SHOWN_ALREADY:
            value = chosen.get(key) or design.following.get(key)
            value = value or plain(OmegaConf.select(composed.config, key))
            value = composed.config.reading.name if (key, value) == ("reading", "auto") else value
            name = f"{key}_config" if key in schema.RESERVED and key != "reading" else key
            swept[name] = as_swept(value)
    return swept

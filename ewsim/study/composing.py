"""From a request to jobs. Hydra expands and composes; what it gives is checked here."""

import functools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from ewsim.errors import InputError, require, unknown
from ewsim.settings import checked, parameters
from ewsim.study import hydra_app, limits
from ewsim.study.columns import RESERVED
from ewsim.study.config import Job, Launcher, Runner, Settings, Study
from ewsim.study.hydra_app import Request

# These say how a run is carried out, so they hold for all its points.
_RUN_WIDE = ("out", "jobs", "timeout", "retry_failed", "recompute", "keep", "recheck")
_NOT_SWEPT = (*_RUN_WIDE, "reps", "runner", "hydra")
# These already show in the summary. Sweeping any other key makes it a factor there.
_NOT_TAGS = ("study", "scenario", "process", "methods")
# Of Hydra's own keys. The others concern its working folders, log files and callbacks.
_HONOURED = (
    "mode searchpath sweeper.params launcher job.env_set job.env_copy job.name job.config "
    "job.config_name job.override_dirname overrides runtime help hydra_help"
).split()
_ASKS_FOR_NOTHING = {"output_subdir": None, "run.dir": "."}


class _Point(NamedTuple):
    config: DictConfig
    overrides: list[str]
    given: list[Override]  # before they were expanded
    among: int  # the points of its sweep


def compose_jobs(request: Request) -> list[Job]:
    _defaults()  # in a session of its own
    jobs: list[Job] = []
    with hydra_app.session(request) as hydra:
        previous = None
        for point in _points(hydra, request):
            if previous:  # as in Hydra, ${now:...} is the same for all points
                OmegaConf.copy_cache(from_config=previous.config, to_config=point.config)
            HydraConfig.instance().set_config(point.config)  # for ${hydra:...}
            jobs += [_job(point, own) for own in hydra_app.each_kind_of_process(point.config)]
            _require_within_limits(jobs[-1].settings, point.among)
            previous = point
    first = jobs[0]
    for job in jobs[1:]:
        require(job.settings.out == first.settings.out, "a sweep needs one folder: add out=DIR")
        for key in _RUN_WIDE:
            is_same = getattr(job.settings, key) == getattr(first.settings, key)
            require(is_same, f"{key} differs between the points of the sweep: give it one value")
        require(
            (job.launcher, job.runner.scheduler, job.variables)
            == (first.launcher, first.runner.scheduler, first.variables),
            "the points of a sweep must share their runner, launcher and environment",
        )
    return jobs


@functools.cache
def _defaults() -> Any:
    """ewsim's own config, with its interpolations as they are written."""
    with hydra_app.session(Request()) as hydra:
        return _as_written(hydra.compose_config("config", [], RunMode.RUN))


def _points(hydra: Hydra, request: Request) -> Iterator[_Point]:
    """The command line's sweep, each point of it with the sweep of its own config."""

    def compose(overrides: list[str]) -> DictConfig:
        return hydra.compose_config(request.config_name, overrides, RunMode.RUN)

    typed = [hydra_app.parse(hydra, argument) for argument in request.overrides]
    points = _expanded(typed)
    for overrides in points:
        config = compose(overrides)
        is_multirun = request.multirun or config.hydra.mode == RunMode.MULTIRUN
        for key in _swept_keys(typed):
            require(is_multirun, f"{key} has several values: add -m to sweep them")
        _require_basic_sweeper(config)
        if not (params := config.hydra.sweeper.params):
            yield _Point(config, overrides, typed, len(points))
            continue
        require(is_multirun, "hydra.sweeper.params needs -m, or hydra.mode: MULTIRUN beside it")
        own = [hydra_app.parse(hydra, f"{key}={value}") for key, value in params.items()]
        own = [each for each in own if each.key_or_group not in {t.key_or_group for t in typed}]
        inner_points = _expanded(own, times=len(points))
        for more in inner_points:
            inner = compose([*more, *overrides])
            require(
                inner.hydra.sweeper.params == params,
                "a config that hydra.sweeper.params chooses cannot have such params of its own",
            )
            yield _Point(
                inner, [*more, *overrides], [*own, *typed], len(points) * len(inner_points)
            )


def _expanded(overrides: list[Override], times: int = 1) -> list[list[str]]:
    for key in _swept_keys(overrides):
        require(_head(key) not in _NOT_SWEPT, f"{key} cannot be swept: give it one value")
    count = times * math.prod(map(hydra_app.count_of, overrides))
    limits.require_within(count, limits.MOST_POINTS, "the sweep has", "points")
    return BasicSweeper.split_arguments(overrides, max_batch_size=None)[0]


def _swept_keys(overrides: Sequence[Override]) -> list[str]:
    return [each.key_or_group for each in overrides if each.is_sweep_override()]


def _head(key: str) -> str:
    return key.replace("/", ".").partition(".")[0]


def _require_basic_sweeper(config: DictConfig) -> None:
    require(
        config.hydra.sweeper._target_.endswith(".BasicSweeper"),
        "hydra/sweeper must be basic: a study has no objective for another sweeper to search on",
    )


def _require_within_limits(settings: Settings, points: int) -> None:
    """Each point is taken to be as large as this one, and each method to run on every scenario."""
    grid = math.prod(len(each) for each in settings.scenario.values() if isinstance(each, list))
    scenarios = points * grid * len(settings.process)
    limits.require_within(scenarios, limits.MOST_SCENARIOS, "the run has up to", "scenarios")
    calls = scenarios * len(settings.methods) * settings.reps
    limits.require_within(calls, limits.MOST_CALLS, "the run has up to", "calls")


def _job(point: _Point, processes: list[str]) -> Job:
    config, defaults = point.config, _defaults()
    values = {str(key): _plain(config[key]) for key in config if key != "hydra"}
    require(
        values.keys() >= {"method", "reading", "runner"},
        "the config must build on ewsim's: begin it with `defaults: [config, _self_]`",
    )
    settings = Settings(**checked(parameters(Settings), values))
    for key in settings.reading.keys() - defaults["reading"].keys():
        raise unknown("key", f"reading.{key}", [f"reading.{name}" for name in defaults["reading"]])
    runner = Runner(**checked(parameters(Runner), settings.runner, "runner."))
    launcher = _launcher(config)
    require(launcher or runner.tasks == 1, "runner.tasks needs a launcher, such as runner=slurm")
    _require_honoured(config, has_launcher=bool(launcher))
    typed_keys = {each.key_or_group for each in point.given}
    untouched = {
        key
        for key, value in _as_written(config.reading).items()
        if value == defaults["reading"][key] and f"reading.{key}" not in typed_keys
    }
    return Job(
        settings,
        processes,
        untouched,
        Study(**checked(parameters(Study), settings.study, "study.")),
        runner,
        launcher,
        _plain(config.hydra.job.env_set),
        point.overrides,
        typed_keys=typed_keys,
        names_folder=_as_written(config)["out"] != defaults["out"],
        tags=_tags(point),
    )


def _plain(node: Any) -> Any:
    if OmegaConf.is_config(node):
        return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    return node


def _as_written(node: DictConfig) -> Any:
    return OmegaConf.to_container(node, resolve=False)


def _launcher(config: DictConfig) -> Launcher | None:
    if config.hydra.launcher._target_.endswith(".BasicLauncher"):
        return None
    logs, options = config.hydra.sweep.dir, _plain(config.hydra.launcher)
    if "submitit_folder" in options:
        options["submitit_folder"] = str(Path(options["submitit_folder"]).expanduser())
    return Launcher(options.pop("_target_"), options, str(Path(logs).expanduser()))


def _require_honoured(config: DictConfig, has_launcher: bool) -> None:
    honoured = [*_HONOURED, "sweep.dir"] if has_launcher else list(_HONOURED)
    for group in ("job_logging", "hydra_logging"):
        if config.hydra.runtime.choices[f"hydra/{group}"] == "disabled":
            honoured.append(group)
    usual = dict(_leaves(_defaults()["hydra"]))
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


def _tags(point: _Point) -> dict[str, Any]:
    chosen, tags = point.config.hydra.runtime.choices, {}
    for key in _swept_keys(point.given):
        if _head(key) not in _NOT_TAGS:
            value = chosen[key] if key in chosen else _plain(OmegaConf.select(point.config, key))
            name = f"{key}_config" if key in RESERVED else key
            tags[name] = str(value) if isinstance(value, list | dict) else value
    return tags

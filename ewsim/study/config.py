"""From command-line overrides to plain, checked settings. Only this and `launch` know Hydra."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import hydra
import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ewsim.data import TARGETS, Target
from ewsim.errors import InputError, require, unknown
from ewsim.settings import checked, parameters

GROUPS = ("study", "scenario", "method", "reading", "runner")
# Sweeping any other key makes it a factor of the summary.
_NOT_TAGS = ("study", "scenario", "process", "methods", "reps", "jobs", "out", "runner", "hydra")


@dataclass(frozen=True)
class Settings:
    """The keys of `conf/config.yaml` and its groups."""

    study: dict[str, Any]
    process: tuple[str, ...]
    scenario: dict[str, Any]
    methods: tuple[str, ...]
    method: dict[str, Any]
    reading: dict[str, Any]
    runner: dict[str, Any]
    reps: int
    seed: int
    level: float
    jobs: int | Literal["all"]
    out: str
    timeout: float | None
    retry_failed: bool

    def __post_init__(self) -> None:
        require(self.reps >= 1, f"reps must be at least 1, not {self.reps}")
        require(0 < self.level < 1, f"level must be between 0 and 1, not {self.level:g}")
        require(self.jobs == "all" or self.jobs >= 1, f"jobs must be 1 or more, not {self.jobs}")
        require(self.timeout is None or self.timeout > 0, "timeout must be positive, or null")
        require(self.methods, "methods is empty")
        require(self.process, "process is empty")
        require(self.out, "out is empty")


@dataclass(frozen=True)
class Study:
    name: str
    targets: tuple[Target, ...] = TARGETS


@dataclass(frozen=True)
class Runner:
    scheduler: str | None = None
    tasks: int = 1

    def __post_init__(self) -> None:
        require(self.tasks >= 1, f"runner.tasks must be at least 1, not {self.tasks}")


@dataclass(frozen=True)
class Job:
    """One point of a sweep, or a plain run."""

    settings: Settings
    study: Study
    runner: Runner
    overrides: list[str]  # as Hydra takes them
    typed_keys: set[str]  # the keys that the user gave
    launcher: str  # Hydra's class for it, or empty to run here
    tags: dict[str, Any] = field(default_factory=dict)


@contextmanager
def hydra_session() -> Iterator[None]:
    with hydra.initialize_config_module("ewsim.conf", version_base="1.3"):
        yield


def compose_jobs(
    arguments: Sequence[str], *, multirun: bool = False, config_dir: Path | None = None
) -> list[Job]:
    overrides = [_parse(argument) for argument in arguments]
    swept = [each.key_or_group for each in overrides if each.is_sweep_override()]
    require(multirun or not swept, f"{''.join(swept[:1])} has several values: add -m to sweep them")
    extra = []
    if config_dir is not None:
        require(config_dir.is_dir(), f"the config folder {config_dir} does not exist")
        extra = [f"hydra.searchpath=[{_quoted(f'file://{config_dir.resolve()}')}]"]
    typed = {each.key_or_group for each in overrides}
    tagged = [key for key in swept if key.replace("/", ".").split(".")[0] not in _NOT_TAGS]
    with hydra_session():
        points = BasicSweeper.split_arguments(overrides, max_batch_size=None)[0]
        jobs = [_compose([*point, *extra], typed, tagged) for point in points]
    require(len({job.settings.out for job in jobs}) == 1, "a sweep needs one folder: add out=DIR")
    return jobs


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parse(argument: str) -> Override:
    key, equals, value = argument.partition("=")
    require(equals or key.startswith("~"), f"expected KEY=VALUE, not {argument!r}")
    if key == "out" and value[:1] not in ("'", '"'):  # a path may hold any character
        argument = f"out={_quoted(value)}"
    # Any key may be set, so that the checks below can name the nearest valid one.
    if key[:1] not in "+~" and key not in GROUPS and not key.startswith("hydra"):
        argument = f"++{argument}"
    try:
        override = OverridesParser.create().parse_overrides([argument])[0]
    except (OverrideParseException, HydraException) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot read the override {key}={value}: {reason}") from error
    is_listable = override.is_discrete_sweep() or not override.is_sweep_override()
    require(is_listable, f"{key} must be swept over a list of values or a range")
    return override


def _compose(overrides: list[str], typed: set[str], tagged: list[str]) -> Job:
    try:
        config = hydra.compose("config", overrides, return_hydra_config=True)
        launcher = config.hydra.launcher._target_
        own_keys = [str(key) for key in config if key != "hydra"]
        values: Any = OmegaConf.to_container(
            OmegaConf.masked_copy(config, own_keys), resolve=True, throw_on_missing=True
        )
    except MissingConfigException as error:
        raise _missing_config(error) from error
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} needs a value") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        raise InputError(f"cannot compose the config: {' '.join(str(error).split())}") from error

    settings = Settings(**checked(parameters(Settings), values))
    switches = hydra.compose("reading/published").reading
    for key in settings.reading.keys() - switches.keys():
        raise unknown("key", f"reading.{key}", [f"reading.{name}" for name in switches])
    chosen = config.hydra.runtime.choices
    tags = {key: chosen[key] if key in GROUPS else _select(values, key) for key in tagged}
    study = Study(**checked(parameters(Study), settings.study, "study."))
    runner = Runner(**checked(parameters(Runner), settings.runner, "runner."))
    launcher = "" if launcher.endswith(".BasicLauncher") else launcher
    return Job(settings, study, runner, overrides, typed, launcher, tags)


def _select(values: Any, key: str) -> Any:
    for part in key.split("."):
        values = values[part]
    return str(values) if isinstance(values, list | dict) else values


def _missing_config(error: MissingConfigException) -> InputError:
    group, _, name = str(error.missing_cfg_file).rpartition("/")
    if name.startswith("submitit"):
        return InputError("SLURM needs the extra `slurm`: pip install hydra-submitit-launcher")
    if group == "method":
        return InputError(f"there is no method config {name!r}; did you mean methods=[{name}]?")
    return unknown(group, name, error.options or [])

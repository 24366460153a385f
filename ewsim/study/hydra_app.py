"""Hydra, set up as for any application of its own but without its side effects."""

import contextlib
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ewsim.errors import InputError, require, unknown
from ewsim.scenarios import PAPER_PROCESSES
from ewsim.study import quirks
from ewsim.study.limits import MOST_POINTS

_GLOBAL_STATE: tuple[type, ...] = (GlobalHydra, HydraConfig, JobRuntime, version.VersionBase)


@dataclass(frozen=True)
class Request:
    """What the command line says to Hydra."""

    overrides: Sequence[str] = ()
    multirun: bool = False
    config_dir: Path | None = None
    config_name: str = "config"


@contextlib.contextmanager
def session(request: Request) -> Iterator[Hydra]:
    """Hydra's errors become clear ones. The caller may itself be a Hydra application."""
    search_path = create_config_search_path("pkg://ewsim.conf")
    if (folder := request.config_dir) is not None:
        require(folder.is_dir(), f"the config folder {folder} does not exist")
        search_path.prepend("command-line", f"file://{folder.resolve()}", SearchPathQuery("schema"))
    instances, root = Singleton._instances, logging.getLogger()
    callers = {kind: instances.pop(kind) for kind in _GLOBAL_STATE if kind in instances}
    level, handlers = root.level, list(root.handlers)
    try:
        version.setbase("1.3")
        _resolve_quirks(on_paper=True)
        yield Hydra.create_main_hydra2("ewsim", search_path)
    except InputError:
        raise
    except MissingConfigException as error:
        raise _missing_config(error) from error
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} needs a value") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
        cause = f": {error.__cause__}" if str(error.__cause__ or "") not in str(error) else ""
        text = " ".join(f"{error}{cause}".split())
        raise InputError(f"cannot compose the config: {text}") from error
    finally:
        root.setLevel(level)
        root.handlers = handlers
        for kind in _GLOBAL_STATE:
            instances.pop(kind, None)
        instances.update(callers)


def each_kind_of_process(config: DictConfig) -> Iterator[list[str]]:
    """The config's processes: the paper's, and then the others, if there are any of that kind.

    While a kind is in hand, `${paper_only:A,B}` has its value for that kind.
    """
    named = config.get("process")
    processes = list(named) if isinstance(named, ListConfig) else [named]
    for on_paper in (True, False):
        own = [each for each in processes if (each in PAPER_PROCESSES) == on_paper]
        if own or not processes:
            _resolve_quirks(on_paper)
            yield own


def _resolve_quirks(on_paper: bool) -> None:
    OmegaConf.register_new_resolver(
        "paper_only", lambda printed, textbook: printed if on_paper else textbook, replace=True
    )


def show_config(request: Request, part: str, package: str | None, resolve: bool) -> None:
    """Hydra's --cfg, with the quirks as they run. Two kinds of process make two documents."""
    with session(request) as hydra:
        overrides = _single_point(hydra, request)
        config = hydra.compose_config(request.config_name, overrides, RunMode.RUN)
        HydraConfig.instance().set_config(config)
        decided = list(_decided_quirks(config)) if part != "hydra" else [[]]
        for more in decided:
            if len(decided) > 1:
                print("---")
            try:
                hydra.show_cfg(request.config_name, overrides + more, part, package, resolve)
            except SystemExit as error:
                raise InputError("correct --package") from error


def _decided_quirks(config: DictConfig) -> Iterator[list[str]]:
    """For each kind of process, the overrides that spell out what runs on it."""
    if OmegaConf.is_missing(config, "process"):
        config.process = "your own"
    reading = config.get("reading", OmegaConf.create())
    undecided = [
        key
        for key in quirks.SWITCHES
        if key in reading and OmegaConf.is_interpolation(reading, key)
    ]
    for processes in each_kind_of_process(config):
        overrides = [f"reading.{key}={reading[key]}" for key in undecided]
        if isinstance(config.get("process"), ListConfig) and processes != config.process:
            overrides.append(f"process=[{','.join(map(quoted, processes))}]")
        yield overrides


def show_info(request: Request, topic: str) -> None:
    """Hydra's --info."""
    with session(request) as hydra:
        hydra.show_info(topic, request.config_name, _single_point(hydra, request))


def _single_point(hydra: Hydra, request: Request) -> list[str]:
    overrides = [parse(hydra, argument) for argument in request.overrides]
    for each in overrides:
        require(not each.is_sweep_override(), f"give {each.key_or_group} one value to see a config")
    return [str(each.input_line) for each in overrides]


def parse(hydra: Hydra, argument: str) -> Override:
    key, equals, value = argument.partition("=")
    require(equals or key.startswith("~"), f"expected KEY=VALUE, not {argument!r}")
    if key == "out" and value[:1] not in ("'", '"'):  # a path may hold any character
        argument = f"out={quoted(value)}"
    # Any key may be set, so that later checks can name the nearest valid one.
    is_group = hydra.config_loader.get_group_options(key.partition("@")[0])
    if key[:1] not in "+~" and not is_group and not key.startswith("hydra"):
        argument = f"++{argument}"
    try:
        (override,) = OverridesParser.create(hydra.config_loader).parse_overrides([argument])
    except HydraException as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot read the override {key}={value}: {reason}") from error
    if override.is_sweep_override():
        require(override.is_discrete_sweep(), f"{key} must be swept over a list or a range")
        require(count_of(override), f"{key}={value} matches nothing")
    return override


def value_of(text: str) -> Any:
    """What an override with this value would set."""
    try:
        (override,) = OverridesParser.create().parse_overrides([f"key={text}"])
    except HydraException as error:
        raise InputError(f"cannot read the value {text}") from error
    require(not override.is_sweep_override(), f"{text} is several values")
    return override.value()


def count_of(override: Override) -> int:
    """The number of its values. A range is measured without being expanded."""
    if not override.is_sweep_override():
        return 1
    if override.is_range_sweep():
        sweep: Any = override.value()
        require(sweep.step, f"the range of {override.key_or_group} needs a step other than 0")
        span = (sweep.stop - sweep.start) / sweep.step
        require(math.isfinite(span), f"the range of {override.key_or_group} has no end")
        if span > MOST_POINTS + 1:
            return math.ceil(span)
    return len(list(override.sweep_iterator()))


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _missing_config(error: MissingConfigException) -> InputError:
    group, _, name = str(error.missing_cfg_file).rpartition("/")
    if name.startswith("submitit"):
        return InputError("SLURM needs the extra `slurm`: pip install hydra-submitit-launcher")
    if group == "method":
        return InputError(f"there is no method config {name!r}; did you mean methods=[{name}]?")
    if not group:
        return InputError(f"there is no config {name!r}; --config-dir names the folder of your own")
    return unknown(group, name, error.options or [])

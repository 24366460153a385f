"""Using Hydra without its side effects on the process, and showing what it composes."""

import contextlib
import functools
import logging
import os
import re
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
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from ewsim.config import readings
from ewsim.config.design import Design
from ewsim.config.overrides import parse_override
from ewsim.errors import InputError, require, unknown

_ON_CARRYING_OUT = re.compile(
    r"\+*(out|reuse|jobs|runner|hydra[./](launcher|sweep)|retry_failed|recompute|keep|recheck)[.=]"
)
_GLOBAL_STATE: tuple[type, ...] = (GlobalHydra, HydraConfig, JobRuntime, version.VersionBase)


@dataclass(frozen=True)
class RunRequest:
    """The arguments of `ewsim run` that Hydra composes a config from."""

    overrides: Sequence[str] = ()
    multirun: bool = False
    config_dir: Path | None = None
    config_name: str = "config"

    def study_words(self) -> list[str]:
        """Return it as arguments of `ewsim run`, without those on how to carry it out."""
        words = ["-m"] if self.multirun else []
        if self.config_dir:
            words.append(f"--config-dir={os.path.relpath(self.config_dir)}")
        if self.config_name != "config":
            words.append(f"--config-name={self.config_name}")
        return words + [each for each in self.overrides if not _ON_CARRYING_OUT.match(each)]


@contextlib.contextmanager
def session(request: RunRequest) -> Iterator[Hydra]:
    """Set Hydra up, turn its errors into `InputError`, and restore its global state afterwards.

    The caller may itself be a Hydra application.
    """
    search_path = create_config_search_path("pkg://ewsim.conf")
    if (folder := request.config_dir) is not None:
        require(folder.is_dir(), f"the config folder {folder} does not exist")
        search_path.prepend("command-line", f"file://{folder.resolve()}", SearchPathQuery("schema"))
    instances, root = Singleton._instances, logging.getLogger()
    callers = {kind: instances.pop(kind) for kind in _GLOBAL_STATE if kind in instances}
    level, handlers = root.level, list(root.handlers)
    try:
        version.setbase("1.3")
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


@functools.cache
def built_in_config(*overrides: str) -> Any:
    """Return what ewsim's own files compose to, with the interpolations unresolved."""
    with session(RunRequest()) as hydra:
        config = hydra.compose_config("config", list(overrides), RunMode.RUN)
        return OmegaConf.to_container(config, resolve=False)


def changed_switches(reading: dict[str, Any]) -> list[str]:
    """Return the overrides that turn the built-in reading of the same name into this one."""
    if reading.get("name") not in readings.BUILT_IN:
        return []
    usual = built_in_config(f"reading={reading['name']}")["reading"]
    return [f"reading.{key}={value}" for key, value in reading.items() if value != usual[key]]


def own_configs(hydra: Hydra, name: str, overrides: list[str], config: DictConfig) -> list[str]:
    """Return the user's files that went into this config, relative to the working folder."""
    sources = config.hydra.runtime.config_sources
    if not (folders := [Path(each.path) for each in sources if each.schema == "file"]):
        return []
    used = hydra.config_loader.compute_defaults_list(name, overrides, RunMode.RUN).defaults
    names = (f"{str(each.config_path).removesuffix('.yaml')}.yaml" for each in used)
    files = (folder / name for name in names for folder in folders)
    return [os.path.relpath(file) for file in files if file.is_file()]


def show_config(request: RunRequest, part: str, package: str | None, resolve: bool) -> None:
    """Print the config as Hydra's --cfg does."""
    with session(request) as hydra:
        overrides = _single_point(hydra, request)
        try:
            hydra.show_cfg(request.config_name, overrides, part, package, resolve)
        except SystemExit as error:
            raise InputError("correct --package") from error


def show_info(request: RunRequest, topic: str) -> None:
    """Print what Hydra's --info does."""
    with session(request) as hydra:
        hydra.show_info(topic, request.config_name, _single_point(hydra, request))


def _single_point(hydra: Hydra, request: RunRequest) -> list[str]:
    """Return the overrides of a request that is no sweep, with the reading that it would take."""
    overrides = [parse_override(hydra, argument) for argument in request.overrides]
    for each in overrides:
        require(not each.is_sweep_override(), f"give {each.key_or_group} one value to see a config")
    lines = [str(each.input_line) for each in overrides]
    config = hydra.compose_config(request.config_name, lines, RunMode.RUN)
    HydraConfig.instance().set_config(config)
    is_published = "method" in config and readings.needs_published(config, Design(config))
    return [*lines, f"reading={readings.PUBLISHED}"] if is_published else lines


def _missing_config(error: MissingConfigException) -> InputError:
    group, _, name = str(error.missing_cfg_file).rpartition("/")
    if name.startswith("submitit"):
        return InputError("SLURM needs the extra `slurm`: pip install hydra-submitit-launcher")
    if group == "method":
        return InputError(f"there is no method config {name!r}; did you mean methods=[{name}]?")
    if not group:
        return InputError(f"there is no config {name!r}; --config-dir names the folder of your own")
    return unknown(group, name, error.options or [])

"""Hydra's overrides: reading them from the command line, and writing them for `ewsim.run`."""

import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from hydra._internal.hydra import Hydra
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException
from omegaconf import OmegaConf

from ewsim.config.schema import MOST_POINTS, MOST_SCENARIOS
from ewsim.errors import InputError, require
from ewsim.plugins.packing import Packed, pack, path_of

_LISTS_OF_METHODS = ("methods", "competitors")


def as_overrides(keys: Mapping[str, Any]) -> tuple[list[str], dict[str, Packed]]:
    """Turn the keywords of `ewsim.run` into overrides.

    A function among the values is replaced by a path, and returned packed under that path.
    """
    functions: dict[str, Callable[..., Any]] = {}

    def text(key: str, value: Any) -> str:
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, pd.DataFrame) and key == "scenarios":
            require(value.columns.is_unique, "a column of scenarios is repeated")
            rows = value.reset_index() if any(value.index.names) else value
            value = [row.dropna().to_dict() for _, row in rows.astype(object).iterrows()]
        if value is None:
            return "null"
        if isinstance(value, Mapping):
            return f"{{{','.join(f'{name}:{text(key, each)}' for name, each in value.items())}}}"
        if isinstance(value, bool | int | float):
            return repr(value)
        if isinstance(value, str | os.PathLike):
            # In Python a string is itself, and not one of Hydra's interpolations.
            return quoted(os.fspath(value).replace("${", "\\${"))
        if callable(value) and (
            key in (*_LISTS_OF_METHODS, "process") or key.endswith("._target_")
        ):
            path = path_of(value)
            if key.endswith("._target_"):  # two of them may be one function with other arguments
                path = f"{path.rpartition('.')[0]}.{key.split('.')[1]}"
            require(
                functions.setdefault(path, value) is value,
                f"two functions are called {path.rpartition('.')[2]}: "
                'name them, as in methods={"first": ..., "second": ...}',
            )
            return quoted(path)
        if isinstance(value, Iterable) and not isinstance(value, bytes):
            items = list(itertools.islice(value, MOST_SCENARIOS + 1))
            require(
                len(items) <= MOST_SCENARIOS,
                f"{key} has more values than the limit of {MOST_SCENARIOS:,}",
            )
            return f"[{','.join(text(key, item) for item in items)}]"
        raise InputError(f"{key} must be a number, text or a list of them, not {value!r:.60}")

    overrides = [
        f"{key}={text(key, value)}" for key, value in _flattened(_with_named_methods(keys))
    ]
    return overrides, {path: pack(function) for path, function in functions.items()}


def _with_named_methods(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """Expand methods={"name": f} to methods=["name"] and method.name._target_=f."""
    expanded = dict(keys)
    if expanded.get("competitors", ()) is None:
        del expanded["competitors"]
    for key in _LISTS_OF_METHODS:
        if isinstance(named := keys.get(key), Mapping):
            expanded[key] = list(named)
            for name, target in named.items():
                earlier = expanded.setdefault(f"method.{name}._target_", target)
                require(earlier is target, f"two methods are called {name}")
    return expanded


def _flattened(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        is_a_value = re.match(r"scenario\.|method\.[^.]*\.", f"{prefix}{key}")  # kept whole
        if isinstance(value, Mapping) and value and not is_a_value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def parse_override(hydra: Hydra, argument: str) -> Override:
    """Read one KEY=VALUE of the command line."""
    key, equals, value = argument.partition("=")
    require(equals or key.startswith("~"), f"expected KEY=VALUE, not {argument!r}")
    is_path = key == "out" or (key in ("reuse", "scenarios") and value != "null")
    if is_path and value[:1] not in ("'", '"', *("[{" if key == "scenarios" else "")):
        paths = value.split(",") if key == "scenarios" else [value]  # which may hold any character
        argument = f"{key}={','.join(map(quoted, paths))}"
    # Any key may be set, so that later checks can name the nearest valid one.
    group = key.partition("@")[0]
    sources = (each for each in hydra.config_loader.get_sources() if each.is_group(group))
    is_group = value[:1] != "{" and any(each.list(group, ObjectType.CONFIG) for each in sources)
    if key[:1] not in "+~" and not is_group and not key.startswith("hydra"):
        argument = f"++{argument}"
    try:
        (override,) = _parser(hydra).parse_overrides([argument])
    except HydraException as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot read the override {key}={value}: {reason}") from error
    if override.is_sweep_override():
        require(override.is_discrete_sweep(), f"{key} must be swept over a list or a range")
        require(count_of(override), f"{key}={value} matches nothing")
    return override


def in_effect(overrides: list[Override]) -> list[Override]:
    """Leave out each override that a later one of the same key replaces. A mapping only adds."""
    last = {
        each.get_key_element(): place
        for place, each in enumerate(overrides)
        if not mappings_in(each)
    }
    return [
        each for place, each in enumerate(overrides) if place >= last.get(each.get_key_element(), 0)
    ]


def mappings_in(override: Override) -> list[dict[str, Any]]:
    """Return those of its values that are mappings."""
    values: Any = override.value()
    return [each for each in getattr(values, "list", [values]) if isinstance(each, dict)]


def _parser(hydra: Hydra) -> OverridesParser:
    """Return Hydra's parser, with a `sort` that lists a range first.

    Hydra 1.3 turns a range around by its ends, which gives other values unless the step fits.
    """
    functions = create_functions()
    sort = functions.functions["sort"]

    def as_list(value: Any) -> Any:
        if not isinstance(value, RangeSweep):
            return value
        values = list(itertools.islice(value.range(), MOST_POINTS + 1))
        require(len(values) <= MOST_POINTS, f"a sorted range has over {MOST_POINTS:,} values")
        return ChoiceSweep(tags=value.tags, list=values)

    def mended(*values: Any, **named: Any) -> Any:
        return sort(*map(as_list, values), **{key: as_list(each) for key, each in named.items()})

    functions.functions["sort"] = mended
    return OverridesParser(functions, hydra.config_loader)


def value_of(text: str) -> Any:
    """Return the value that `key=TEXT` would set."""
    try:
        (override,) = OverridesParser.create().parse_overrides([f"key={text}"])
    except HydraException as error:
        raise InputError(
            f"cannot read the value {text}: put text in quotes, as in \"KEY='é'\""
        ) from error
    require(not override.is_sweep_override(), f"{text} is several values")
    return override.value()


def plain(node: Any) -> Any:
    """Resolve a part of a config into lists and dicts."""
    if OmegaConf.is_config(node):
        return OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    return node


def count_of(override: Override) -> int:
    """Return how many values an override sweeps over, without expanding a long range."""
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
    """Quote text so that Hydra takes it literally."""
    return QuotedString(text, Quote.single).with_quotes()

"""The keyword arguments of `ewsim.run`, as the overrides that the command would get."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ewsim.errors import InputError, require
from ewsim.plugins.packing import Packed, pack, path_of
from ewsim.study.hydra_app import quoted
from ewsim.study.limits import MOST_SCENARIOS


def as_overrides(keys: Mapping[str, Any]) -> tuple[list[str], dict[str, Packed]]:
    """The overrides, and the functions among the values under the paths that stand for them."""
    functions: dict[str, Callable[..., Any]] = {}

    def text(key: str, value: Any) -> str:
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if value is None:
            return "null"
        if isinstance(value, bool | int | float):
            return repr(value)
        if isinstance(value, str | os.PathLike):
            # In Python a string is itself, and not one of Hydra's interpolations.
            return quoted(os.fspath(value).replace("${", "\\${"))
        if callable(value) and (key in ("methods", "process") or key.endswith("._target_")):
            path = path_of(value)
            if key.endswith("._target_"):  # two of them may be one function with other arguments
                path = f"{path.rpartition('.')[0]}.{key.split('.')[1]}"
            require(
                functions.setdefault(path, value) is value,
                f"two functions are called {path.rpartition('.')[2]}: "
                'name them, as in methods={"first": ..., "second": ...}',
            )
            return quoted(path)
        if isinstance(value, Iterable) and not isinstance(value, Mapping | bytes):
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
    """methods={"name": f} is short for methods=["name"] with method.name._target_=f."""
    named = keys.get("methods")
    if not isinstance(named, Mapping):
        return keys
    targets = {f"method.{name}._target_": target for name, target in named.items()}
    return {**keys, "methods": list(named), **targets}


def _flattened(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value

"""Checking plain settings against the parameters of a class or a function."""

import inspect
import math
import numbers
import types
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from ewsim.errors import InputError, require, unknown

_WORDS = {
    int: "a whole number",
    float: "a finite number",
    bool: "true or false",
    str: "text",
    dict: "a mapping",
    type(None): "null",
}


def parameters(factory: Callable[..., Any], skip: int = 0) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a function or class, after the first `skip`."""
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # annotations that exist only for a type checker
        signature = inspect.signature(factory)
    found = list(signature.parameters.values())[skip:]
    return {each.name: each for each in found if each.kind is not each.VAR_POSITIONAL}


def checked(
    known: Mapping[str, inspect.Parameter], given: Mapping[str, Any], prefix: str = ""
) -> dict[str, Any]:
    """Check the given settings and convert them to their types. Errors name `prefix` + key."""
    named = {name: each for name, each in known.items() if each.kind is not each.VAR_KEYWORD}
    for key in given:
        if key not in named and len(named) == len(known):
            raise unknown("key", f"{prefix}{key}", [prefix + name for name in named])
    for name, each in named.items():
        require(name in given or each.default is not each.empty, f"{prefix}{name} needs a value")
    return {
        key: _convert(value, _kind(named[key], value), prefix + key) if key in named else value
        for key, value in given.items()
    }


def is_switch(parameter: inspect.Parameter) -> bool:
    """Whether its default is true or false, and its annotation does not admit text."""
    return isinstance(parameter.default, bool | np.bool_) and not _admits_text(parameter.annotation)


def require_switches(**switches: Any) -> None:
    """Refuse what would count as true by mistake: text such as "off", or a list such as [false]."""
    for name, value in switches.items():
        if isinstance(value, str):
            raise InputError(f"{name} must be true or false, not the text {value!r}")
        if isinstance(value, list | tuple) and set(map(type, value)) == {bool}:
            raise InputError(f"{name} must be true or false, not a list. A sweep (-m) tries both")


def _admits_text(kind: Any) -> bool:
    if get_origin(kind) in (Union, types.UnionType):
        return any(map(_admits_text, get_args(kind)))
    return kind is str or get_origin(kind) is Literal


def _kind(parameter: inspect.Parameter, value: Any) -> Any:
    """Return its annotation, or else the type of its default if the value is such a number."""
    if parameter.annotation is not parameter.empty:
        return parameter.annotation
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    kind = type(parameter.default)
    return kind if kind is float or (kind is int and is_whole) else Any


def _convert(value: Any, kind: Any, key: str) -> Any:
    origin, options = get_origin(kind), get_args(kind)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if origin in (Union, types.UnionType):
        for option in options:
            try:
                return _convert(value, option, key)
            except InputError:
                continue
    elif origin is Literal:
        if value in options:
            return value
    elif origin is tuple and options[-1] is Ellipsis:
        items = (
            value if isinstance(value, Iterable) and not isinstance(value, str | dict) else [value]
        )
        return tuple(_convert(item, options[0], key) for item in items)
    elif kind in (int, float):
        if is_number and math.isfinite(value) and kind(value) == value:
            return kind(value)
    elif (origin or kind) not in _WORDS or isinstance(value, origin or kind):
        return value
    raise InputError(f"{key} must be {_describe(kind)}, not {value!r}")


def _describe(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return " or ".join(map(repr, get_args(kind)))
    if get_origin(kind) in (Union, types.UnionType):
        return " or ".join(map(_describe, get_args(kind)))
    return _WORDS.get(get_origin(kind) or kind, "a list")

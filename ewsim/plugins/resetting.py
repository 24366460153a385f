"""Giving every call its settings or factors as they were planned, whatever earlier calls did."""

import copy
import functools
import inspect
import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

COLLECTIONS = list | dict | set
MUTABLE = COLLECTIONS | np.ndarray


def copied(value: Any) -> Any:
    """Copy the lists, dicts, sets and arrays in a value. Other objects may not allow a copy."""
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    if type(value) is dict:
        return {key: copied(each) for key, each in value.items()}
    return value.copy() if isinstance(value, MUTABLE) else value


def with_resetting(
    built: Callable[..., Any],
    arguments: Mapping[str, Any],
    parameters: Mapping[str, inspect.Parameter],
) -> Callable[..., Any]:
    """Return a callable that puts `built` back as it is now, if a call has changed a setting.

    The settings are the `arguments`, the defaults, and an object's attributes that are named like
    the parameters of its class, as `grid` or `_grid`. A parameter such as `_cache` is no setting.
    """
    holder, names = _holder(built, parameters)
    attributes = _attributes(holder)
    held = {name: value for name, value in attributes.items() if _is_setting(name, value, names)}
    defaults = [each.default for name, each in parameters.items() if not name.startswith("_")]
    values = (*arguments.values(), *held.values(), *defaults)
    contents = [(each, each.copy()) for each in _containers(values)]
    if not held and not contents:
        return built
    others = [(each, each.copy()) for each in attributes.values() if isinstance(each, COLLECTIONS)]

    def is_changed() -> bool:
        is_same = all(getattr(holder, name, None) is each for name, each in held.items())
        return not (is_same and all(_holds(*each) for each in contents))

    def reset() -> None:
        # All attributes, since another may record that the setting has been changed.
        for container, content in contents + others:
            _refill(container, content)
        getattr(holder, "__dict__", {}).clear()
        for name, value in attributes.items():
            object.__setattr__(holder, name, value)

    def call(*given: Any) -> Any:
        try:
            answer = built(*given)
        except BaseException:
            if is_changed():
                reset()
            raise
        if is_changed():
            answer = copy.deepcopy(answer)  # since it may hold a setting
            reset()
        return answer

    return call


def _holder(built: Any, parameters: Collection[str]) -> tuple[Any, Collection[str]]:
    """Return the object that may hold settings, if any, with the parameters of its class."""
    if not isinstance(built, functools.partial):
        return built, parameters
    given = getattr(built.func, "__self__", built.func)
    made_by = inspect.getattr_static(type(given), "__init__")
    if not inspect.isfunction(made_by):  # as for a plain function
        return None, ()
    return given, inspect.signature(made_by).parameters


def _is_setting(attribute: str, value: Any, parameters: Collection[str]) -> bool:
    """Whether it holds a parameter. A private one that starts without items is a cache."""
    if not attribute.startswith("_"):
        return attribute in parameters
    has_items = isinstance(value, np.ndarray) or (isinstance(value, COLLECTIONS) and len(value) > 0)
    return has_items and attribute[1:] in parameters


def _attributes(built: Any) -> dict[str, Any]:
    slots = [name for name in getattr(built, "__slots__", ()) if not name.startswith("__")]
    in_slots = {name: getattr(built, name) for name in slots if hasattr(built, name)}
    return in_slots | getattr(built, "__dict__", {})


def _containers(value: Any) -> Iterator[Any]:
    if isinstance(value, MUTABLE):
        yield value
    if isinstance(value, list | tuple | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _containers(each)


def _holds(container: Any, content: Any) -> bool:
    if isinstance(container, np.ndarray):
        return container.tobytes() == content.tobytes()
    if isinstance(container, dict):
        container, content = ([*each, *each.values()] for each in (container, content))
    return len(container) == len(content) and all(map(operator.is_, container, content))


def _refill(container: Any, content: Any) -> None:
    if isinstance(container, dict | set):
        container.clear()
        container.update(content)
    elif isinstance(container, list):
        container[:] = content
    elif container.flags.writeable:
        container[...] = content

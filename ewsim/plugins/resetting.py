"""Giving every call its settings or factors as they were planned, whatever earlier calls did."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

MUTABLE = list | dict | set | np.ndarray


def copied(value: Any) -> Any:
    """Copy the lists, dicts, sets and arrays in a value. Other objects may not allow a copy."""
    if type(value) in (list, tuple):
        return type(value)(map(copied, value))
    if type(value) is dict:
        return {key: copied(each) for key, each in value.items()}
    return value.copy() if isinstance(value, MUTABLE) else value


def is_mutable(value: Any) -> bool:
    return any(True for _ in _containers(value))


class Resetting:
    """A built method or process, whose settings or factors are put back before each call.

    Those are the `arguments` that it was built with, and its attributes with these `names`.
    """

    def __init__(
        self, built: Callable[..., Any], arguments: Mapping[str, Any], names: Collection[str]
    ) -> None:
        held = getattr(built, "__dict__", {})
        self._built, self._attributes = built, {name: held[name] for name in names if name in held}
        values = (*arguments.values(), *self._attributes.values())
        self._contents = [(each, each.copy()) for each in _containers(values)]

    def __call__(self, *arguments: Any) -> Any:
        for container, content in self._contents:
            _refill(container, content)
        getattr(self._built, "__dict__", {}).update(self._attributes)
        return self._built(*arguments)


def _containers(value: Any) -> Iterator[Any]:
    if isinstance(value, MUTABLE):
        yield value
    if type(value) in (list, tuple, dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _containers(each)


def _refill(container: Any, content: Any) -> None:
    if isinstance(container, dict | set):
        container.clear()
        container.update(content)
    elif isinstance(container, list):
        container[:] = content
    elif container.flags.writeable:
        container[...] = content

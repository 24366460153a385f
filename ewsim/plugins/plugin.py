"""Finding a method or a process by name, fingerprinting its code, and applying its settings."""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ewsim import methods, scenarios, settings
from ewsim.data import BETA, TARGETS
from ewsim.errors import InputError, one_line, require, unknown
from ewsim.plugins.source_hash import hash_source

BUILT_IN = {"method": methods.BUILT_IN, "process": scenarios.BUILT_IN}


class Plugin:
    """A class or function, given by its built-in name or its import path."""

    def __init__(self, kind: str, path: str) -> None:
        self.kind, self.path = kind, path
        self.is_built_in = path in BUILT_IN[kind]
        if not self.is_built_in and "." not in path.strip("."):
            raise unknown(kind, path, BUILT_IN[kind])
        self.factory = _locate(kind, BUILT_IN[kind].get(path, path))

    @functools.cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """A class's arguments, or those of a function after the ones that the runner supplies."""
        if inspect.isclass(self.factory):
            return settings.parameters(self.factory)
        supplied = 1 if self.kind == "process" else 2 + is_oracle(self.factory)
        return settings.parameters(self.factory, skip=supplied)

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes whenever the results may.

        A built-in one raises its `revision` when its numbers change, so that stored records
        outlive edits that change nothing. For any other, this is a hash of its source files.
        """
        if self.is_built_in:
            return f"revision {getattr(self.factory, 'revision', 1)}"
        return hash_source(sys.modules[self.path.rpartition(".")[0]])

    def with_defaults(self, given: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        """The checked settings, and the defaults of the others as far as they are plain values."""
        defaults = {
            name: each.default for name, each in self.parameters.items() if _is_plain(each.default)
        }
        return defaults | settings.checked(self.parameters, given, prefix)

    def build(self, values: Mapping[str, Any]) -> Callable[..., Any]:
        changed = {
            name: value
            for name, value in values.items()
            if name not in self.parameters or not _same(value, self.parameters[name].default)
        }
        arguments = settings.checked(self.parameters, changed)
        if not inspect.isclass(self.factory):
            return functools.update_wrapper(
                functools.partial(self.factory, **arguments), self.factory
            )
        try:
            built: Any = self.factory(**arguments)
        except Exception as error:
            reason = error if isinstance(error, InputError) else one_line(error)
            raise InputError(f"{self.kind} {self.path}: {reason}") from error
        require(callable(built), f"the class {self.path} needs a __call__ method")
        return built


def targets_of(method: Any) -> list[str]:
    declared = getattr(method, "targets", (BETA,))
    targets = [declared] if isinstance(declared, str) else list(declared)
    for target in targets:
        if target not in TARGETS:
            raise unknown("target", target, TARGETS)
    return targets


def why_not(method: Any, targets: Sequence[str], q: int) -> str:
    """Why the method has nothing to say on any of these targets, or else an empty string."""
    if not set(targets) & set(targets_of(method)):
        return f"applies only to {' and '.join(targets_of(method))}"
    if q > getattr(method, "max_q", q):
        return f"applies only to q <= {method.max_q}, not to q = {q}"
    return ""


def is_oracle(method: Any) -> bool:
    return bool(getattr(method, "oracle", False))


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)


def _same(stored: Any, default: Any) -> bool:
    """Equal, allowing for tuples that JSON has turned into lists."""
    if isinstance(stored, list | tuple) and isinstance(default, list | tuple):
        return len(stored) == len(default) and all(map(_same, stored, default))
    return type(stored) is type(default) and stored == default


def _locate(kind: str, path: str) -> Any:
    module_name, _, name = path.rpartition(".")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that a file there shadows no library
    importlib.invalidate_caches()
    # Bytecode is checked only by size and whole seconds, so it can outlive a quick edit.
    previous = sys.dont_write_bytecode
    sys.dont_write_bytecode = previous or not module_name.startswith("ewsim.")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        hint = f"; write {module_name}.NAME, without .py" if name == "py" else ""
        raise InputError(f"cannot import the {kind} {path}: {one_line(error)}{hint}") from error
    finally:
        sys.dont_write_bytecode = previous
    found = {key: value for key, value in vars(module).items() if callable(value)}
    if not callable(getattr(module, name, None)):
        raise unknown(kind, path, [f"{module_name}.{key}" for key in found if key[0] != "_"])
    return getattr(module, name)

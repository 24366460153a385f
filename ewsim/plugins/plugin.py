"""A method or a process: importing it by its name or path, and applying its settings."""

import contextlib
import copy
import functools
import importlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil

from ewsim import methods, scenarios, settings
from ewsim.data import BETA, TARGETS, Data
from ewsim.errors import InputError, one_line, require, unknown
from ewsim.plugins import provenance
from ewsim.plugins.fresh import Fresh
from ewsim.plugins.packing import Packed
from ewsim.plugins.provenance import Provenance, of_built_ins, of_module
from ewsim.plugins.r_method import RMethod, is_r_file

BUILT_IN = {"method": methods.BUILT_IN, "process": scenarios.BUILT_IN}
DECLARATIONS = ("targets", "max_q", "oracle", "check", "honours", "for_columns", "paired")


class Plugin:
    """A method or process, loaded from a built-in name, an import path, an R file or a pickle."""

    def __init__(self, kind: str, path: str, packed: Packed | None = None) -> None:
        self.kind, self.path, self.packed = kind, path, packed
        self.is_built_in = path in BUILT_IN[kind]
        self.is_ewsims = not packed and is_ewsims(kind, path)
        if packed:
            try:
                self.factory = pickle.loads(packed.pickled)
            except Exception as error:
                raise InputError(f"cannot unpack the {kind} {path}: {one_line(error)}") from error
        elif kind == "method" and is_r_file(path):
            self.factory = RMethod(path)
        elif self.is_built_in or "." in path.strip("."):
            self._module, self.factory = locate(kind, BUILT_IN[kind].get(path, path))
        else:
            raise unknown(kind, path, BUILT_IN[kind])

    @functools.cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """Its settings or factors: the arguments that ewsim does not supply itself."""
        if isinstance(self.factory, RMethod):
            return self.factory.parameters
        if inspect.isclass(self.factory):
            return settings.parameters(self.factory)
        supplied = 1 if self.kind == "process" else 2 + is_oracle(_bound(self.factory, {}))
        return settings.parameters(self.factory, skip=supplied)

    @functools.cached_property
    def provenance(self) -> Provenance:
        if self.packed:
            return self.packed.provenance
        if isinstance(self.factory, RMethod):
            return self.factory.provenance
        if self.is_ewsims:
            return of_built_ins()
        return of_module(self._module, self.path.rpartition(".")[2])

    @property
    def unread_modules(self) -> dict[str, str]:
        """The user's modules that it may yet read from their files, with their fingerprints."""
        modules = self.provenance.modules
        return {name: own for name, own in modules if self.packed or name not in sys.modules}

    @functools.cached_property
    def defaults(self) -> dict[str, Any]:
        """The default of each parameter, if it is a value that JSON can hold."""
        return {
            name: each.default for name, each in self.parameters.items() if _is_plain(each.default)
        }

    def with_defaults(self, given: Mapping[str, Any], prefix: str) -> dict[str, Any]:
        """Check the given values and add the defaults. Errors name a key as `prefix` + key."""
        switches = [name for name, each in self.parameters.items() if settings.is_switch(each)]
        settings.require_switches(**{prefix + name: given.get(name) for name in switches})
        return self.defaults | settings.checked(self.parameters, given, prefix)

    def build(self, values: Mapping[str, Any]) -> Callable[..., Any]:
        """Return the callable with these settings or factors applied."""
        changed = {
            name: value
            for name, value in values.items()
            if name not in self.parameters or not _same(value, self.parameters[name].default)
        }
        arguments = copy.deepcopy(settings.checked(self.parameters, changed))
        is_class = inspect.isclass(self.factory)
        built = self._instance(arguments) if is_class else _bound(self.factory, arguments)
        return built if self.is_ewsims or isinstance(self.factory, RMethod) else Fresh(built)

    def _instance(self, arguments: dict[str, Any]) -> Callable[..., Any]:
        # Or what one instance does to a default as it is built would reach the next.
        defaults = {name: each.default for name, each in self.parameters.items()}
        copies = {k: copy.copy(v) for k, v in defaults.items() if isinstance(v, list | dict | set)}
        try:
            built: Any = self.factory(**copies | arguments)
        except Exception as error:
            reason = error if isinstance(error, InputError) else one_line(error)
            raise InputError(f"{self.kind} {self.path}: {reason}") from error
        require(callable(built), f"the class {self.path} needs a __call__ method")
        return built


def is_ewsims(kind: str, path: str) -> bool:
    """Whether this name or import path is that of one of ewsim's own methods or processes."""
    return path in BUILT_IN[kind] or path.startswith("ewsim.")


def name_of(path: str) -> str:
    """Return a method's name: the stem of its R file, or the last part of its path."""
    return Path(path).stem if is_r_file(path) else path.rpartition(".")[2]


def targets_of(method: Any) -> list[str]:
    declared = getattr(method, "targets", (BETA,))
    targets = [declared] if isinstance(declared, str) else list(declared)
    for target in targets:
        if target not in TARGETS:
            raise unknown("target", target, TARGETS)
    return targets


def why_inapplicable(method: Any, targets: Sequence[str], q: int) -> str:
    """Return why the method applies to none of these targets at this q, or an empty string."""
    if not set(targets) & set(targets_of(method)):
        return f"applies only to {' and '.join(targets_of(method))}"
    if q > getattr(method, "max_q", q):
        return f"applies only to q <= {method.max_q}, not to q = {q}"
    return ""


def unhonoured(method: Any, data: Data) -> list[str]:
    """Return those of `clusters` and `kept` that the data have and the method ignores."""
    present = {"clusters": data.clusters is not None, "kept": bool(data.kept)}
    return [
        name for name in present if present[name] and name not in getattr(method, "honours", ())
    ]


def is_oracle(method: Any) -> bool:
    declared = getattr(method, "oracle", False)
    require(not isinstance(declared, str), "a method's `oracle` must be true or false, not text")
    return bool(declared)


def _bound(function: Callable[..., Any], arguments: dict[str, Any]) -> Callable[..., Any]:
    """Bind arguments to a function, keeping the attributes that it declares."""
    bound = functools.partial(function, **arguments)
    return declaring_as(bound, bound.func, function)  # they differ if it was a partial already


def declaring_as(wrapper: Callable[..., Any], *originals: Any) -> Callable[..., Any]:
    """Give the wrapper the attributes that the originals declare, and return it."""
    for original in originals:
        for name in DECLARATIONS:
            if hasattr(original, name):
                setattr(wrapper, name, getattr(original, name))
    return wrapper


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)


def _same(stored: Any, default: Any) -> bool:
    """Whether a value equals its default, although JSON has turned tuples into lists."""
    if isinstance(stored, list | tuple) and isinstance(default, list | tuple):
        return len(stored) == len(default) and all(map(_same, stored, default))
    return type(stored) is type(default) and stored == default


def locate(kind: str, path: str) -> tuple[ModuleType, Any]:
    """Import the class or function that `path` names, and return its module and it."""
    module_name, _, name = path.rpartition(".")
    require(module_name, f"name the {kind} by its import path, as MODULE.NAME, and not {path!r}")
    require(
        module_name != "__main__",
        f"the {kind} {name} was defined in a script or notebook, so only there can it run: "
        "pass the function itself to ewsim.run, or move it to a file of its own",
    )
    try:
        module = _import_as_saved(module_name)
    except (Exception, SystemExit) as error:
        hint = f"; write {module_name}.NAME, without .py" if name == "py" else ""
        raise InputError(f"cannot import the {kind} {path}: {one_line(error)}{hint}") from error
    if not callable(getattr(module, name, None)):
        public = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise unknown(kind, path, [f"{module_name}.{key}" for key in public])
    return module, getattr(module, name)


def _import_as_saved(name: str) -> ModuleType:
    """Import a module as its files are now, which is how a worker process will find it."""
    if name.startswith("ewsim."):
        return importlib.import_module(name)
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # last, so that a file there shadows no library
    importlib.invalidate_caches()
    with _hidden(_outdated_modules(name)), without_bytecode():
        return importlib.import_module(name)


def _outdated_modules(name: str) -> dict[str, ModuleType]:
    """Return the module and its helpers, if any of their files is newer than this process."""
    if not getattr(sys.modules.get(name), "__file__", None):
        return {}
    root, package = provenance.root_of(sys.modules[name]), name.partition(".")[0]
    files = provenance.own_imports([name], root, package).files.values()
    started = psutil.Process().create_time()
    if all(file.stat().st_mtime < started for file in files):
        return {}
    paths = set(map(str, files))
    return {
        key: module
        for key, module in list(sys.modules.items())
        if getattr(module, "__dict__", {}).get("__file__") in paths and key != "__main__"
    }


@contextlib.contextmanager
def _hidden(modules: dict[str, ModuleType]) -> Iterator[None]:
    """Take modules out of `sys.modules` for a while, so that an import reads them afresh."""
    for key in modules:
        del sys.modules[key]
    try:
        yield
    finally:
        sys.modules.update(modules)


@contextlib.contextmanager
def without_bytecode() -> Iterator[None]:
    """Write no bytecode, which Python checks by whole seconds and so can outlive a quick edit."""
    previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = previous

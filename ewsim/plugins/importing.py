"""Importing a user's method or process by its path."""

import contextlib
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil

from ewsim.errors import InputError, one_line, require, unknown
from ewsim.plugins import provenance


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

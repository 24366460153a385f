"""A method or process that is given as an object, packed to travel to the workers."""

import contextlib
import functools
import hashlib
import io
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ewsim.errors import InputError, one_line
from ewsim.plugins import fingerprint
from ewsim.plugins.provenance import Provenance, is_library_folder, root_of


@dataclass(frozen=True)
class Packed:
    """A pickled method or process, with its fingerprint."""

    pickled: bytes = field(repr=False)
    provenance: Provenance


def path_of(function: Callable[..., Any]) -> str:
    """Return the import path that a function has, or would have."""
    if isinstance(function, functools.partial):
        return path_of(function.func)
    named = function if hasattr(function, "__name__") else type(function)
    name = "anonymous" if named.__name__ == "<lambda>" else named.__name__
    return f"{named.__module__ or '__main__'}.{name}"


def pack(function: Callable[..., Any]) -> Packed:
    """Pickle a function as it is in memory, with all that it uses from the user's own modules."""
    buffer = io.BytesIO()
    pickler = _NotingPickler(buffer)
    own = _own_modules(path_of(function).rpartition(".")[0])
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler.dump(function)
    except Exception as error:
        raise InputError(
            f"{path_of(function)} cannot be sent to the workers ({one_line(error)}): "
            "open files and connections inside it, or save it in a file and name it by its path"
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    source = of_pickle = hashlib.sha256(buffer.getvalue()).hexdigest()[:12]
    # For the few objects that only cloudpickle can hash, a moved line counts as an edit too.
    with contextlib.suppress(Exception):
        source = fingerprint.of_object(function, [module.__name__ for module in own])
    provenance = Provenance(source, frozenset(pickler.imports), fingerprint_in_format_2=of_pickle)
    return Packed(buffer.getvalue(), provenance)


class _NotingPickler(cloudpickle.Pickler):
    """A pickler that also notes which libraries are referred to."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imports: set[str] = set()

    def reducer_override(self, obj: Any) -> Any:
        name = obj.__name__ if isinstance(obj, ModuleType) else getattr(obj, "__module__", None)
        if isinstance(name, str) and not name.startswith("_"):
            self.imports.add(name.partition(".")[0])
        # `functools.cache` pickles as a name, which a worker finds only in a library.
        if hasattr(type(obj), "cache_info") and (
            obj.__module__ == "__main__"
            or "<" in obj.__qualname__
            or _is_packed_by_value(obj.__module__)
        ):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        if isinstance(obj, ModuleType) and _is_packed_by_value(obj.__name__):
            # As its state, or a package and a module that import each other would never end.
            contents = {key: value for key, value in vars(obj).items() if key != "__builtins__"}
            return ModuleType, (obj.__name__,), contents
        return super().reducer_override(obj)


def _is_packed_by_value(module: str) -> bool:
    return module in cloudpickle.list_registry_pickle_by_value()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _own_modules(home: str) -> list[ModuleType]:
    """Return the imported modules from the working folder, the script's, and that of `home`."""
    by_value = cloudpickle.list_registry_pickle_by_value()
    modules = {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and str(vars(module).get("__file__")).endswith(".py")
        and vars(module).get("__name__") == name
    }
    folders = {
        Path.cwd(),
        *(root_of(modules[name]) for name in (home, "__main__") if name in modules),
    }
    return [
        module
        for name, module in modules.items()
        if name.partition(".")[0] not in {"ewsim", "__main__", *sys.stdlib_module_names}
        and name not in by_value
        and root_of(module) in folders
        and not is_library_folder(root_of(module))
    ]

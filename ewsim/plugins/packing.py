"""A method or process that is given as an object, packed to travel to the workers."""

import contextlib
import functools
import hashlib
import io
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import cloudpickle

from ewsim.errors import InputError, one_line
from ewsim.notices import notify
from ewsim.plugins.in_memory import by_name, provenance_of
from ewsim.plugins.provenance import Provenance, own_modules


@dataclass(frozen=True)
class Packed:
    """A pickled method or process, with its fingerprint."""

    pickled: bytes = field(repr=False)
    provenance: Provenance
    path: str  # under which its module holds it, which may not be the method's


def path_of(function: Callable[..., Any]) -> str:
    """Return the import path that a function has, or would have."""
    if isinstance(function, functools.partial):
        return path_of(function.func)
    named = function if hasattr(function, "__name__") else type(function)
    name = "anonymous" if named.__name__ == "<lambda>" else named.__name__
    return f"{named.__module__ or '__main__'}.{name}"


def _held_as(function: Callable[..., Any]) -> str:
    """Return its path, or for `fast = partial(...)` and the like the path of that name."""
    module, _, name = path_of(function).rpartition(".")
    held = getattr(sys.modules.get(module), "__dict__", {})
    names = (key for key in (name, *held) if held.get(key) is function)
    return f"{module}.{next(names, name)}"


def pack(function: Callable[..., Any]) -> Packed:
    """Pickle a function as it is in memory, with all that it uses from the user's own modules."""
    path, own = _held_as(function), own_modules()
    try:
        return _packed(function, path, own)
    except Exception as error:
        reason = one_line(error)
    # A helper that holds a lock, say, can still be imported by the workers.
    try:
        home = {name: module for name, module in own.items() if name == path.rpartition(".")[0]}
        packed = _packed(function, path, home)
    except Exception as error:
        raise InputError(
            f"{path_of(function)} cannot be sent to the workers ({one_line(error)}): "
            "open files and connections inside it, or save it in a file and name it by its path"
        ) from error
    notify(
        f"note: the modules that {path_of(function)} imports cannot be sent to the workers "
        f"({reason}), so they run as they are saved"
    )
    return packed


def _packed(function: Callable[..., Any], path: str, own: Mapping[str, ModuleType]) -> Packed:
    buffer = io.BytesIO()
    pickler = _NotingPickler(buffer, own)
    added = [own[name] for name in own.keys() - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler.dump(function)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    # For the few objects that only cloudpickle can hash, a moved line counts as an edit too.
    found = Provenance(hashlib.sha256(buffer.getvalue()).hexdigest()[:12])
    with contextlib.suppress(Exception):
        found = provenance_of(function, own)
    imports = (found.imports | pickler.imports) - {name.partition(".")[0] for name in own}
    return Packed(buffer.getvalue(), found._replace(imports=imports), path)


class _NotingPickler(cloudpickle.Pickler):
    """A pickler that also notes which libraries are referred to."""

    def __init__(self, file: io.BytesIO, own: Collection[str]) -> None:
        super().__init__(file)
        self._own = own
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
        reduced = super().reducer_override(obj)
        return by_name(obj, self._own) if reduced is NotImplemented else reduced


def _is_packed_by_value(module: str) -> bool:
    return module in cloudpickle.list_registry_pickle_by_value()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)

"""A method or process that is given as an object: its pickle, and its fingerprint."""

import contextlib
import dis
import functools
import hashlib
import io
import itertools
import pkgutil
import sys
from collections.abc import Callable, Collection, Iterator, Set
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import cloudpickle
from joblib.hashing import NumpyHasher

from ewsim.errors import InputError, one_line
from ewsim.plugins import fingerprint, provenance
from ewsim.plugins.provenance import Provenance, own_modules

# What Python notes on a class or module by itself, which follows from the rest or from its file.
_BOOKKEEPING = set(
    "__doc__ __dict__ __weakref__ __firstlineno__ __slotnames__ __annotations__ __builtins__ "
    "__dataclass_fields__ __dataclass_params__ _abc_impl __spec__ __loader__ __file__ __cached__ "
    "__path__ __warningregistry__ __annotate__ __annotate_func__ __annotations_cache__ "
    "__conditional_annotations__".split()
)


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
    own = own_modules()
    buffer = io.BytesIO()
    pickler = _NotingPickler(buffer, own)
    added = [own[name] for name in own.keys() - cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler.dump(function)
    except Exception as error:
        raise InputError(
            f"{path_of(function)} cannot be sent to the workers ({one_line(error)}): "
            "open files and connections inside it, or save it in a file and name it by its path"
        ) from error
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    # For the few objects that only cloudpickle can hash, a moved line counts as an edit too.
    found = Provenance(hashlib.sha256(buffer.getvalue()).hexdigest()[:12])
    with contextlib.suppress(Exception):
        found = provenance_of(function, own)
    imports = (found.imports | pickler.imports) - {name.partition(".")[0] for name in own}
    return Packed(buffer.getvalue(), found._replace(imports=imports), _held_as(function))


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
        if reduced := with_empty_cache(obj, by_value={"__main__", *self._own}):
            return reduced
        if isinstance(obj, functools.cached_property):  # which holds a lock before Python 3.12
            return type(obj), (obj.func,), {"attrname": obj.attrname}
        if isinstance(obj, ModuleType) and obj.__name__ in self._own:
            # As its state, or a package and a module that import each other would never end.
            contents = {key: value for key, value in vars(obj).items() if key != "__builtins__"}
            return ModuleType, (obj.__name__,), contents
        reduced = super().reducer_override(obj)
        return by_name(obj, self._own) if reduced is NotImplemented else reduced


def with_empty_cache(value: Any, by_value: Collection[str] = ()) -> Any:
    """Reduce a function under `functools.cache`, unless a module outside `by_value` offers it."""
    if not hasattr(type(value), "cache_info"):
        return None
    is_local = "<" in value.__qualname__ or isinstance(value.__wrapped__, MethodType)
    reduced = _cached, (value.__wrapped__, value.cache_parameters())
    return reduced if is_local or value.__module__ in by_value else None


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def by_name(value: Any, own_modules: Collection[str]) -> Any:
    """Reduce an object that a library offers, such as `scipy.stats.norm`, to its name.

    A copy would have its own copy of the global generator, which no study could seed.
    """
    home = getattr(type(value), "__module__", None)
    if not isinstance(home, str) or home in {"builtins", "__main__", *own_modules}:
        return NotImplemented
    while home:
        for name, offered in getattr(sys.modules.get(home), "__dict__", {}).items():
            if offered is value:
                return pkgutil.resolve_name, (f"{home}:{name}",)
        home = home.rpartition(".")[0]
    return NotImplemented


def provenance_of(function: Any, own_modules: Collection[str]) -> Provenance:
    """Fingerprint a function, class or instance, with the values and the code that it refers to.

    A module that it imports only when it runs counts as it is saved, since a worker reads it so.
    """
    own, mentioned = {"__main__", *own_modules}, set[str]()
    while True:  # until the modules' attributes that were added mention no further ones
        hasher = _Hasher(own, mentioned)
        in_memory = hasher.hash(function)
        if hasher.words <= mentioned:
            break
        mentioned |= hasher.words
    saved = provenance.own_imports(hasher.imports, Path.cwd())
    codes = dict(sorted(saved.codes.items()))
    if codes:
        in_memory = fingerprint.of_files([in_memory.encode(), *codes.values()], mentioned)
    loaded = {name: getattr(sys.modules.get(name), "__file__", "") for name in hasher.modules}
    files = {name: Path(loaded[name]).absolute() for name in sorted(loaded.keys() & own_modules)}
    files = {name: file for name, file in (files | saved.files).items() if file.is_file()}
    return Provenance(
        in_memory[:12],
        imports=frozenset(saved.libraries),
        files=tuple(files.values()),
        names=frozenset(mentioned | hasher.names),
        roots=frozenset(itertools.starmap(provenance.root_at, files.items())),
        modules=tuple((name, fingerprint.of_whole(code)) for name, code in codes.items()),
    )


class _Hasher(NumpyHasher):
    """joblib's hasher, extended to hash the user's code and not only its name.

    Of a user's module it takes the attributes that are `mentioned`.
    """

    def __init__(self, own_modules: Set[str], mentioned: Set[str]) -> None:
        super().__init__("sha256")
        self._own_modules, self._mentioned = own_modules, mentioned
        self.words = {"__name__", "__getattr__"}  # that the user's code holds
        self.imports: set[str] = set()  # that it makes when it runs
        self.modules: set[str] = set()  # that it comes from
        self.names: set[str] = set()  # of its functions and classes there

    def reducer_override(self, value: Any) -> Any:
        contents = self._contents(value)
        # As the state of an object, so that code that refers to itself comes to an end.
        return by_name(value, self._own_modules) if contents is None else (object, (), contents)

    def _contents(self, value: Any) -> list[Any] | None:
        if isinstance(value, CodeType):
            self.words |= {*value.co_names, *_texts(value)}
            return [value.co_varnames, value.co_argcount, value.co_exceptiontable, _steps(value)]
        if isinstance(value, frozenset):
            return [set(value)]  # which joblib sorts
        if isinstance(value, ModuleType):
            return [value.__name__, self._of_module(value)]
        if isinstance(value, FunctionType) and self._is_own(value):
            return self._of_function(value)
        if isinstance(value, type) and self._is_own(value):
            self._note_home(value)
            return [value.__name__, value.__bases__, _attributes(value)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if hasattr(type(value), "cache_info") or isinstance(value, staticmethod | classmethod):
            return [value.__wrapped__]
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [value.py_func]
        return None

    def _note_home(self, value: FunctionType | type) -> None:
        self.modules.add(value.__module__)
        self.names.add(value.__qualname__.partition(".")[0])

    def _of_module(self, module: ModuleType) -> dict[str, Any] | bool:
        if module.__name__ not in self._own_modules:
            self.imports.add(module.__name__)  # it travels by name
            return False
        self.modules.add(module.__name__)
        attributes, mentioned = _attributes(module), self._mentioned
        if mentioned & fingerprint.LOOKUPS:
            return attributes
        return {name: value for name, value in attributes.items() if name in mentioned}

    def _of_function(self, function: FunctionType) -> list[Any]:
        self._note_home(function)
        package = function.__globals__.get("__package__") or ""
        for code in _nested(function.__code__):
            self.imports.update(_imports(code, package))
        names = (
            name
            for code in _nested(function.__code__)
            for step, name in _steps(code)
            if step in ("LOAD_GLOBAL", "LOAD_NAME")
        )
        return [
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            vars(function),
            {name: function.__globals__.get(name) for name in names},
            [cell.cell_contents for cell in function.__closure__ or ()],
        ]

    def _is_own(self, value: FunctionType | type) -> bool:
        """Whether it is the user's code, and not something that a library offers by that name."""
        found: Any = sys.modules.get(value.__module__)
        for name in value.__qualname__.split("."):
            found = getattr(found, name, None)
        if value.__module__ in self._own_modules or found is not value:
            return True
        self.imports.add(value.__module__)  # it travels by name
        self.words.add(value.__qualname__.partition(".")[0])
        return False


def _steps(code: CodeType) -> list[tuple[str, Any]]:
    """List the instructions with their constants' values, whose indices a docstring would shift."""
    return [
        (each.opname, code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval)
        for each in dis.get_instructions(code)
    ]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _texts(code: CodeType) -> list[str]:
    """Return the texts in the code that may be the name of an attribute or a module."""
    values = (value for step, value in _steps(code) if step == "LOAD_CONST")
    texts = (value for value in values if isinstance(value, str))
    return [text for text in texts if all(map(str.isidentifier, text.split(".")))]


def _imports(code: CodeType, package: str) -> Iterator[str]:
    """Yield the absolute name of all that this code may import."""
    steps = [each for each in _steps(code) if each[0] != "EXTENDED_ARG"]
    for place, (step, module) in enumerate(steps):
        if step == "IMPORT_NAME":
            (_, level), (_, names) = steps[place - 2 : place]
            yield from fingerprint.imported(package, level, module, names or ())
    if {"import_module", "__import__"} & set(code.co_names):
        yield from _texts(code)


def _attributes(holder: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(holder).items() if name not in _BOOKKEEPING}

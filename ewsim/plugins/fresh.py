"""Giving every call a fresh copy of its method or process, as that was built."""

import enum
import functools
import inspect
import io
import mmap
import pickle
import random
import sys
import tempfile
from collections.abc import Callable, Iterator
from types import CellType
from typing import IO, Any

import numpy as np

from ewsim.errors import InputError, one_line, require
from ewsim.plugins.packing import by_name, path_of, with_empty_cache
from ewsim.plugins.provenance import is_installed

LARGE_BYTES = 2**20  # of an array whose pages are copied only when a call writes to them
MOST_FILES = 64  # that stay open for such arrays
_PLAIN = {int, float, bool, str, bytes, tuple, list, dict, set, type(None), pickle.PickleBuffer}
_RANDOM = (np.random.BitGenerator, random.Random)


class Fresh:
    """A callable that has the attributes of `built`, and calls a new copy of it each time.

    Functions and classes cannot be copied. So during a call, those of the user's that it holds are
    lent copies of their defaults, attributes and closures. A random generator that it holds is
    seeded from the call's own, or every call would draw the same numbers.
    """

    def __init__(self, built: Callable[..., Any]) -> None:
        self._built, self._package = built, path_of(built).partition(".")[0]
        self._code: dict[int, Any] = {}
        self._generators: dict[int, Any] = {}
        try:
            found = -1
            while found < len(self._code) + len(self._generators):  # each may hold further ones
                found = len(self._code) + len(self._generators)
                self._places = [place for each in self._code.values() for place in _places(each)]
                held = [getattr(*place) for place in self._places]
                self._snapshot = _Snapshot([built, held, [*self._generators.values()]], self._meet)
            self._snapshot.copy()
        except Exception as error:
            reason = error if isinstance(error, InputError) else one_line(error)
            raise InputError(
                f"{path_of(built)} holds what cannot be copied for each call ({reason}): "
                "keep that in a variable of its module"
            ) from error
        classes = filter(inspect.isclass, self._code.values())
        self._names = {each: set(vars(each)) for each in classes}

    def __call__(self, *arguments: Any) -> Any:
        built, copies, generators = self._snapshot.copy()
        for generator in generators:
            _seed(generator, next(a for a in arguments if isinstance(a, np.random.Generator)))
        originals = [getattr(*place) for place in self._places]
        self._put(copies)
        try:
            return built(*arguments)
        finally:
            self._put(originals)
            for each, names in self._names.items():
                for added in vars(each).keys() - names:
                    delattr(each, added)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._built, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Fresh, (self._built,)

    def _put(self, values: list[Any]) -> None:
        for (holder, name), value in zip(self._places, values, strict=True):
            setattr(holder, name, value)

    def _meet(self, value: Any) -> bool:
        """Note a value that it holds, and return whether all calls must share it."""
        if type(value) in _PLAIN:
            return False
        if isinstance(value, np.ndarray):
            return not value.flags.writeable
        if inspect.isclass(value) or inspect.isfunction(value):
            self._note_code(value)
            return True
        is_users = self._is_users(type(value).__module__)
        require(not inspect.isgenerator(value), "a generator")
        require(not (is_users and hasattr(value, "__del__")), "an object with __del__")
        is_marker = getattr(value, "__dict__", None) == {} and not callable(value)
        if (is_marker or not is_users) and by_name(value, ()) is not NotImplemented:
            return True  # it is known by its identity, as scipy.stats.norm is
        if isinstance(value, _RANDOM):
            self._generators[id(value)] = value
        try:
            reduced = with_empty_cache(value) or value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        except Exception:  # it has no copy, as a lock has none
            return True
        return isinstance(reduced, str) or type(value) is object or hasattr(value, "__del__")

    def _note_code(self, code: Any) -> None:
        if id(code) in self._code or isinstance(code, enum.EnumType):
            return
        if inspect.isfunction(code) and self._is_users(code.__globals__.get("__name__")):
            self._code[id(code)] = code
        elif inspect.isclass(code) and self._is_users(code.__module__):
            self._code[id(code)] = code
            for part in (*code.__bases__, *vars(code).values()):
                self._note_code(getattr(part, "__func__", part))

    def _is_users(self, module: str | None) -> bool:
        """Whether the module is no library's, other than the one that offers the method."""
        top = str(module).partition(".")[0]
        file = getattr(sys.modules.get(str(module)), "__file__", "")
        is_library = top in sys.stdlib_module_names or bool(file and is_installed(file))
        return top != "ewsim" and (top in ("__main__", self._package) or not is_library)


def _places(code: Any) -> Iterator[tuple[Any, str]]:
    """Yield each object and attribute in which a function or class can keep something."""
    if inspect.isfunction(code):
        yield from ((code, name) for name in ("__defaults__", "__kwdefaults__", "__dict__"))
        cells = (cell for cell in code.__closure__ or () if cell != CellType())
        yield from ((cell, "cell_contents") for cell in cells)
        return
    for name, value in vars(code).items():
        if not (name.startswith("__") or hasattr(value, "__get__")):
            yield code, name


def _seed(generator: Any, rng: np.random.Generator) -> None:
    seed = int(rng.spawn(1)[0].integers(2**63))
    if isinstance(generator, random.Random):
        generator.seed(seed)
    else:
        generator.state = type(generator)(seed).state


class _Snapshot:
    """Some values as they are now. Unpickling them is several times faster than `deepcopy`."""

    def __init__(self, values: list[Any], is_shared: Callable[[Any], bool]) -> None:
        shared: dict[int, Any] = {}
        self.large: list[memoryview] = []

        class Saving(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                return id(shared.setdefault(id(value), value)) if is_shared(value) else None

            def reducer_override(self, value: Any) -> Any:
                return with_empty_cache(value) or _as_a_view(value) or NotImplemented

        class Loading(pickle.Unpickler):
            persistent_load = shared.__getitem__

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if is_large := buffer.raw().nbytes >= LARGE_BYTES:
                self.large.append(buffer.raw())
            return not is_large

        Saving(file := io.BytesIO(), 5, buffer_callback=stays_inside).dump(values)
        self._pickled, self._loading = file.getvalue(), Loading

    def copy(self) -> Any:
        buffers = []
        if self.large:
            file, places = _saved_arrays(self)
            pages = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
            buffers = [pages[place] for place in places]
        return self._loading(io.BytesIO(self._pickled), buffers=buffers).load()


def _as_a_view(value: Any) -> Any:
    """Reduce a part of an array so that its copy is that part of the array's copy."""
    base = value.base if type(value) is np.ndarray else None
    if type(base) is np.ndarray and base.flags.forc and not base.dtype.hasobject:
        offset = value.ctypes.data - base.ctypes.data
        return np.ndarray, (value.shape, value.dtype, base, offset, value.strides)
    return None


@functools.lru_cache(MOST_FILES)
def _saved_arrays(snapshot: _Snapshot) -> tuple[IO[bytes], list[slice]]:
    """Write its large arrays to a nameless file, and return that with their places."""
    file, places = tempfile.TemporaryFile(), []  # noqa: SIM115
    for content in snapshot.large:
        start = file.seek(-file.tell() % mmap.PAGESIZE, io.SEEK_CUR)
        places.append(slice(start, start + file.write(content)))
    file.flush()
    return file, places

"""Giving every call a fresh copy of its method or process, as that was built."""

import functools
import inspect
import io
import itertools
import mmap
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from types import CellType, MethodType, ModuleType
from typing import IO, Any

import numpy as np

from ewsim.errors import InputError, one_line, require
from ewsim.plugins.packing import by_name, path_of
from ewsim.plugins.provenance import is_installed

LARGE_BYTES = 2**20  # of an array whose pages are copied only when a call writes to them
MOST_FILES = 64  # that stay open for such arrays
Place = tuple[Any, str]  # an object, and the name of one of its attributes


class Fresh:
    """A callable that has the attributes of `built`, and calls a new copy of it each time.

    Functions and classes cannot be copied. So during a call they are lent copies of what they
    hold: their defaults, their attributes, and the variables of their closures.
    """

    def __init__(self, built: Callable[..., Any]) -> None:
        self._built, self._package = built, path_of(built).partition(".")[0]
        code = self._code()
        self._names = {each: set(vars(each)) for each in code if inspect.isclass(each)}
        self._places = [place for each in code for place in _places(each)]
        try:
            held = [built, *(getattr(*place) for place in self._places)]
            self._snapshot = _Snapshot(held, self._is_shared)
            self._snapshot.copy()
        except Exception as error:
            reason = error if isinstance(error, InputError) else one_line(error)
            raise InputError(
                f"{path_of(built)} holds what cannot be copied for each call ({reason}): "
                "keep that in a variable of its module"
            ) from error

    def __call__(self, *arguments: Any) -> Any:
        built, *copies = self._snapshot.copy()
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

    def _code(self) -> list[Any]:
        """Return the user's functions and classes that it consists of, or wraps."""
        seen, code, waiting = set[int](), list[Any](), list[Any]([self._built])
        while waiting:
            if id(value := waiting.pop()) in seen or inspect.isclass(value):
                continue
            seen.add(id(value))
            if isinstance(value, functools.partial):
                waiting.append(value.func)
            elif isinstance(value, MethodType):
                waiting += [value.__func__, value.__self__]
            elif inspect.isfunction(value):
                code += [value] if self._is_users(value.__globals__.get("__name__")) else []
                waiting += filter(callable, (getattr(*cell) for cell in _cells(value)))
            else:
                for each in (c for c in type(value).__mro__ if self._is_users(c.__module__)):
                    code.append(each)
                    waiting += filter(inspect.isfunction, vars(each).values())
        return code

    def _is_users(self, module: str | None) -> bool:
        """Whether the module is no library's, other than the one that offers the method."""
        top, file = (
            str(module).partition(".")[0],
            getattr(sys.modules.get(str(module)), "__file__", ""),
        )
        is_library = top in sys.stdlib_module_names or bool(file and is_installed(file))
        return top == "__main__" or top == self._package or not is_library

    def _is_shared(self, value: Any) -> bool:
        """Whether a copy of it is impossible, needless, or would not mean the same."""
        require(not inspect.isgenerator(value), "a generator")
        if type(value).__module__ == "builtins" and not callable(value):
            return type(value) in (object, ModuleType)  # a bare object is known by its identity
        if isinstance(value, np.ndarray | pickle.PickleBuffer):  # the second is an array's content
            return isinstance(value, np.ndarray) and not value.flags.writeable
        if inspect.isclass(value) or inspect.isfunction(value) or hasattr(type(value), "__del__"):
            return True
        try:
            is_a_name = isinstance(value.__reduce_ex__(pickle.HIGHEST_PROTOCOL), str)
        except Exception:  # as for a lock
            return True
        is_marker = getattr(value, "__dict__", None) == {} and not callable(value)
        may_be_global = is_marker or not self._is_users(type(value).__module__)
        return is_a_name or (may_be_global and by_name(value, ()) is not NotImplemented)


def _places(code: Any) -> Iterator[Place]:
    if inspect.isfunction(code):
        yield from ((code, name) for name in ("__defaults__", "__kwdefaults__", "__dict__"))
        yield from _cells(code)
        return
    for name, value in vars(code).items():
        if not (name.startswith("__") or hasattr(value, "__get__")):
            yield code, name


def _cells(function: Any) -> list[Place]:
    return [(cell, "cell_contents") for cell in function.__closure__ or () if cell != CellType()]


class _Snapshot:
    """Some values as they are now. Unpickling them is several times faster than `deepcopy`."""

    def __init__(self, values: list[Any], is_shared: Callable[[Any], bool]) -> None:
        shared: dict[int, Any] = {}
        self.large: list[memoryview] = []

        class Saving(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                return id(shared.setdefault(id(value), value)) if is_shared(value) else None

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
            file, starts = _saved_arrays(self)
            pages = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
            buffers = [
                pages[at : at + len(own)] for at, own in zip(starts, self.large, strict=False)
            ]
        return self._loading(io.BytesIO(self._pickled), buffers=buffers).load()


@functools.lru_cache(MOST_FILES)
def _saved_arrays(snapshot: _Snapshot) -> tuple[IO[bytes], list[int]]:
    """Write its large arrays to a nameless file, and return that with where each begins."""
    sizes = (len(each) + -len(each) % mmap.PAGESIZE for each in snapshot.large)
    file, starts = tempfile.TemporaryFile(), list(itertools.accumulate(sizes, initial=0))  # noqa: SIM115
    for start, content in zip(starts, snapshot.large, strict=False):
        file.seek(start)
        file.write(content)
    file.flush()
    return file, starts

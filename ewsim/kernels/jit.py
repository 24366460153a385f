"""Compiling the kernels, and keeping them between runs.

Numba's own cache watches only the file of the cached function, so it misses an edit to a helper,
and it runs whatever bytes it finds. This one follows all the kernels' source, and has checksums.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

from ewsim.errors import InputError
from ewsim.files import hash_files, write_atomically
from ewsim.notices import notify

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so Numba's reference counting (_nrt) would be pure overhead.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and cache the machine code on disk."""
    note_import(function.__module__)
    compiled: Any = numba.njit(**OPTIONS)(function)
    attach(compiled)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, into each of them."""
    note_import(function.__module__)
    options: dict[str, Any] = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(Function, numba.njit(**options, **OPTIONS)(function))


_CHECKSUM_BYTES = 32


def _source_on_disk() -> str:
    return hash_files(Path(__file__).parent.glob("*.py"))


SOURCE = _source_on_disk()
_files: dict[str, "_Files"] = {}  # by the name of their kernel
_sources_met = {SOURCE}  # more than one if the files have changed between this process's imports


@functools.cache
def note_import(module: str) -> None:
    """Note the source that a module was imported from. With two different ones, caching stops."""
    _sources_met.add(_source_on_disk())


def attach(kernel: Any) -> None:
    """Make a compiled function use this cache.

    Numba has no public way to do so, hence its upper bound in pyproject.toml.
    """
    kernel._cache = _KernelCache(kernel.py_func)
    _files[kernel.__name__] = kernel._cache.files


def is_filled(name: str) -> bool:
    """Whether the kernel with this name is cached for today's source, on some processor."""
    return name in _files and _files[name].exist()


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            super().__init__(function)
        except RuntimeError:  # neither the install nor the home folder can be written
            setattr(numba.config, "CACHE_DIR", _private_temporary_folder())  # noqa: B010
            super().__init__(function)
        del self._cache_file  # fails if Numba no longer keeps its own there
        self.files = self._cache_file = _Files(Path(self.cache_path), self._impl.filename_base)


class _Files:
    """One file for each signature and processor, which Numba's `key` describes."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def exist(self) -> bool:
        return any(self._folder.glob(f"{self._name}-{SOURCE}-*"))

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes() if len(_sources_met) == 1 else b""
        except OSError:
            content = b""
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() == checksum:
            return pickle.loads(payload)
        _announce_compiling()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        if _sources_met != {_source_on_disk()}:
            return
        payload = serialize.dumps(compiled)
        with contextlib.suppress(InputError, OSError):  # a full disk costs only a compilation
            write_atomically(self._path(key), hashlib.sha256(payload).digest() + payload)
            for path in self._folder.glob("*.kernel"):
                if SOURCE not in path.name:
                    path.unlink()

    def _path(self, key: Any) -> Path:
        variant = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:12]
        return self._folder / f"{self._name}-{SOURCE}-{variant}.kernel"


@functools.cache
def _announce_compiling() -> None:
    notify("compiling the kernels, which takes about half a minute; later runs reuse them")


def _private_temporary_folder() -> str:
    folder = Path(tempfile.gettempdir(), f"ewsim-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Cached code gets executed, so a folder that someone else can write is never used.
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        return tempfile.mkdtemp(prefix="ewsim-kernels-")
    return str(folder)

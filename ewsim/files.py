"""Writing files so that a reader, a crash or a full disk never sees half of one."""

import contextlib
import functools
import hashlib
import itertools
import os
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ewsim.errors import InputError

_kept_folders: list[Path] = []


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write under a unique name and rename, which needs no lock even on a network file system."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def require_writable(folder: Path) -> None:
    """Create the folder, and fail now if files cannot be made in it."""
    probe = folder / f".{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {folder}: {reason}") from error


@contextlib.contextmanager
def kept_unchanged(folder: Path) -> Iterator[None]:
    """Stop any Python code that would delete, move or overwrite the folder or a file in it.

    Libraries may still append to a log, and write what is hidden, as in `.cache`.
    """
    _watch_writes()
    _kept_folders.append(folder.resolve())
    try:
        yield
    finally:
        _kept_folders.pop()


@functools.cache  # since a hook can never be removed, and each one slows all of Python
def _watch_writes() -> None:
    sys.addaudithook(_refuse_a_change)


def _refuse_a_change(event: str, arguments: tuple[Any, ...]) -> None:
    if not _kept_folders or event not in ("open", "os.remove", "os.rename", "shutil.rmtree"):
        return
    if event == "open" and not _overwrites(arguments[2]):
        return
    if event == "os.remove" and arguments[1] >= 0:  # a step of `rmtree`, in its own folder
        return
    names = arguments[:2] if event == "os.rename" else arguments[:1]
    paths = (Path(os.fsdecode(name)).resolve() for name in names if not isinstance(name, int))
    for path, folder in itertools.product(paths, _kept_folders):
        is_inside = path.is_relative_to(folder) and not is_hidden(path.relative_to(folder))
        if is_inside or folder.is_relative_to(path):
            raise InputError(f"loading it would change {path}")


def _overwrites(flags: int) -> bool:
    return bool(flags & (os.O_WRONLY | os.O_RDWR) and not flags & os.O_APPEND)


def is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "__pycache__")) for part in path.parts)


def hash_files(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]

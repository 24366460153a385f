"""Reading a file's bytes: unpacked, and within a limit."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ewsim.errors import InputError, require
from ewsim.text import listed

MOST_BYTES = 5 * 2**30
SMALL_BYTES = 2**27  # that are unpacked before the whole is measured
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def content_of(path: Path) -> bytes:
    """Return the file's content, unpacked if its suffix says that it is compressed."""
    try:
        require_small(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else b"".join(_blocks(file))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    openers: dict[str, Callable[..., Any]] = {
        ".gz": gzip.open,
        ".bz2": bz2.open,
        ".xz": lzma.open,
        ".zip": _only_file,
    }
    opener = openers.get(path.suffix.lower())
    try:
        return _read(opener(io.BytesIO(content))) if opener else content
    except _DAMAGE as error:
        raise InputError(f"it is damaged or locked, and cannot be unpacked: {error}") from error


def _only_file(packed: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(packed)
    files = (name for name in archive.namelist() if name[-1] != "/")
    names = [name for name in files if PurePosixPath(name).name[0] != "."]  # as macOS adds them
    require(
        len(names) == 1, f"the archive must hold one file, but holds: {listed(names) or 'none'}"
    )
    return archive.open(names[0])


def _read(file: IO[bytes]) -> bytes:
    """Read a compressed stream. A large one is first measured, since it does not tell its size."""
    if len(start := file.read(SMALL_BYTES)) < SMALL_BYTES:
        return start
    size = len(start) + sum(map(len, _blocks(file, len(start))))
    file.seek(0)
    return file.read(size)


def _blocks(file: IO[bytes], size: int = 0) -> Iterator[bytes]:
    while block := file.read(2**20):
        size += len(block)
        require(size <= MOST_BYTES, f"it unpacks past the limit of {MOST_BYTES / 2**30:g} GiB")
        yield block


def require_small(size: int) -> None:
    require(
        size <= MOST_BYTES,
        f"its {size / 2**30:.1f} GiB are past the limit of {MOST_BYTES / 2**30:g} GiB",
    )

"""Reading a file's bytes: unpacking it, and refusing formats that are not read."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ewsim.datafiles.names import listed
from ewsim.errors import InputError, require

MOST_BYTES = 5 * 2**30
SMALL_BYTES = 2**27  # that are unpacked before the whole is measured
ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_FROM_R = 'an R data file: in R, save the table with write.csv(table, "data.csv")'
_FROM_NUMPY = 'a NumPy file: save it with pandas.DataFrame(array, columns=names).to_csv("data.csv")'
_BY_PANDAS = '{} file: convert it with pandas.{}(FILE).to_csv("data.csv")'
_OTHER_FORMATS = {
    (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n"): _FROM_R,
    (b"\x93NUMPY",): _FROM_NUMPY,
    (b"$FL2", b"$FL3"): _BY_PANDAS.format("an SPSS", "read_spss"),
    (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD***"): _BY_PANDAS.format("a SAS", "read_sas"),
    (b"ARROW1", b"FEA1"): _BY_PANDAS.format("a Feather", "read_feather"),
    (b"\x80\x03", b"\x80\x04", b"\x80\x05"): _BY_PANDAS.format("a pickle", "read_pickle"),
    (b'[{"', b'{"', b"[\n", b"{\n"): _BY_PANDAS.format("a JSON", "read_json"),
    (b"\x89HDF",): "an HDF5 file: save the table in it as CSV or Parquet",
    (b"MATLAB ",): 'a MATLAB file: in MATLAB, save the table with writetable(table, "data.csv")',
    (b"SQLite format",): "an SQLite database: export the table as CSV",
    (b"\x28\xb5\x2f\xfd",): "compressed with Zstandard: unpack it with `zstd -d`",
}


def content_of(path: Path) -> bytes:
    """Return the file's content, unpacked if it is compressed."""
    try:
        _require_small(path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else b"".join(_blocks(file))
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    try:
        content = _unpacked(content)
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        RuntimeError,
    ) as error:
        raise InputError(f"it is damaged or locked, and cannot be unpacked: {error}") from error
    require(content[257:262] != b"ustar", "it is a tar archive: unpack it first")
    for marks, description in _OTHER_FORMATS.items():
        require(not content.startswith(marks), f"it is {description}")
    return content


def _unpacked(content: bytes) -> bytes:
    for mark, opener in _COMPRESSED.items():
        if content.startswith(mark):
            return _read(opener(io.BytesIO(content)))
    if not content.startswith(ZIP):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    _require_small(sum(part.file_size for part in archive.infolist()))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return content
    # An archive from macOS also holds hidden files.
    names = [
        name
        for name in archive.namelist()
        if name[-1] != "/" and PurePosixPath(name).name[0] != "."
    ]
    require(not any(name.endswith(".npy") for name in names), f"it is {_FROM_NUMPY}")
    require(
        len(names) == 1, f"the archive must hold one file, but holds: {listed(names) or 'none'}"
    )
    return _read(archive.open(names[0]))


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


def _require_small(size: int) -> None:
    require(
        size <= MOST_BYTES,
        f"its {size / 2**30:.1f} GiB are past the limit of {MOST_BYTES / 2**30:g} GiB",
    )

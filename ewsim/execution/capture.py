"""What a worker and its child processes print, collected in two files."""

import fcntl
import os
import tempfile
from typing import IO

MOST_BYTES = 20_000  # of each stream for one call; the end is kept


def new_file() -> IO[bytes]:
    file = tempfile.TemporaryFile()  # noqa: SIM115
    fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)  # which tempfile leaves out in any mode
    return file


def take(descriptor: int) -> str:
    """Read the file and empty it. Its writers append, so they carry on at the start."""
    size = os.fstat(descriptor).st_size
    if size == 0:
        return ""
    skipped = max(size - MOST_BYTES, 0)
    text = os.pread(descriptor, MOST_BYTES, skipped).decode(errors="replace")
    os.ftruncate(descriptor, 0)
    return f"[{skipped:,} bytes are left out]\n{text}" if skipped else text

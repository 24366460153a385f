"""What a worker and its child processes print, collected in two files."""

import fcntl
import os
import tempfile
from typing import IO

MOST_BYTES = 20_000  # of each stream for one call; the end is kept


def new_file(*, in_memory: bool = False) -> IO[bytes]:
    """A nameless file to which every write appends. Only Linux can keep one in memory."""
    file: IO[bytes]
    if in_memory and hasattr(os, "memfd_create"):
        file = os.fdopen(os.memfd_create("ewsim"), "r+b")
    else:
        file = tempfile.TemporaryFile()  # noqa: SIM115
    fcntl.fcntl(file, fcntl.F_SETFL, os.O_APPEND)  # which tempfile leaves out in any mode
    return file


def take(descriptor: int) -> str:
    """Read the file and empty it. Its writers append, so they carry on at the start."""
    size = os.lseek(descriptor, 0, os.SEEK_END)
    if size == 0:
        return ""
    skipped = max(size - MOST_BYTES, 0)
    text = os.pread(descriptor, MOST_BYTES, skipped).decode(errors="replace")
    os.ftruncate(descriptor, 0)
    return f"[{skipped:,} bytes are left out]\n{text}" if skipped else text

"""What a worker and its child processes print, collected in two files."""

import os

MOST_BYTES = 20_000  # of each stream for one call; the end is kept


def take(descriptor: int) -> str:
    """Read the file and empty it. Its writers append, so they carry on at the start."""
    size = os.fstat(descriptor).st_size
    if size == 0:
        return ""
    skipped = max(size - MOST_BYTES, 0)
    text = os.pread(descriptor, MOST_BYTES, skipped).decode(errors="replace")
    os.ftruncate(descriptor, 0)
    return f"[{skipped:,} bytes are left out]\n{text}" if skipped else text

"""Messages for a person."""

import sys
from collections.abc import Iterable
from pathlib import Path

from ewsim.text import single_line


def warn(message: str) -> None:
    print(f"ewsim: {single_line(message)}", file=sys.stderr, flush=True)


def warn_damaged(paths: Iterable[Path]) -> None:
    for path in paths:
        warn(f"{path} is damaged and left out; a run computes its records again. Delete it then.")


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"

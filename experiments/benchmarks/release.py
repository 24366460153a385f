"""An earlier commit, unpacked so that it can be timed beside today's code."""

import functools
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from ewsim.execution.worker_process import ONE_THREAD

COMMIT = "278bae7"  # the first release
ROOT = Path(__file__).parents[2]


@functools.cache
def unpacked() -> Path:
    place = ROOT / "build" / COMMIT
    if not (place / "ewsim/conf").exists():
        command = ["git", "archive", COMMIT, "ewsim", "conf"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(place, filter="data")
        (place / "conf").rename(place / "ewsim/conf")
    return place


def python(*words: str | Path, released: bool = False) -> str:
    """What Python prints, on one thread and with either version of ewsim."""
    variables = os.environ | ONE_THREAD | {"PYTHONPATH": str(unpacked() if released else ROOT)}
    command = [sys.executable, "-P", *map(str, words)]
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout

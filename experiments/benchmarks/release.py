"""An earlier commit, unpacked so that it can be timed beside today's code."""

import functools
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from ewsim.runner.supervisor import ONE_THREAD

LATEST = "ef3b4ce"  # the latest release
ROOT = Path(__file__).parents[2]


@functools.cache
def unpacked(commit: str) -> Path:
    place = ROOT / "build" / commit
    if not (place / "ewsim/conf").exists():
        command = ["git", "archive", commit, "ewsim", "conf"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(place, filter="data")
        (place / "conf").rename(place / "ewsim/conf")
    return place


def python(*words: str | Path, release: str | None = None) -> str:
    """What Python prints, on one thread and with today's ewsim or a release."""
    variables = (
        os.environ | ONE_THREAD | {"PYTHONPATH": str(unpacked(release) if release else ROOT)}
    )
    command = [sys.executable, "-P", *map(str, words)]
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout

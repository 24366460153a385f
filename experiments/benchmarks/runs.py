"""Whole runs, each in processes of its own."""

import logging
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ewsim import Data, Region, load_records, run
from ewsim.runner.supervisor import ONE_THREAD
from experiments.benchmarks.kernels import Rows
from experiments.benchmarks.release import LATEST, python

EWSIM = [sys.executable, "-m", "ewsim.cli"]
COMPUTE, INTERVAL = "compute", "interval"


def _measure(probe: str, *argument_lists: Sequence[str]) -> tuple[float, float]:
    """Run one process for each list at once; return the most seconds and the most MB."""
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "experiments.benchmarks.probe", probe, *arguments],
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
        )
        for arguments in argument_lists
    ]
    printed = [map(float, process.communicate()[0].split()) for process in processes]
    seconds, peak = map(max, zip(*printed, strict=True))
    return seconds, peak


def study() -> Rows:
    reps = 2
    with tempfile.TemporaryDirectory() as folder:
        _, memory = _measure(COMPUTE, [f"reps={reps}", "jobs=1", f"out={folder}"])
        calls = load_records(folder).drop_duplicates(["scenario", "method", "rep"])
    for method, times in calls.groupby("method")["seconds"]:
        yield (
            method,
            f"{times.mean() * 1e3:.1f} ms a call; {times.sum() / calls['seconds'].sum():.0%} "
            "of the time",
        )
    alone = calls.query("method == 'ew' and q == 1 and beta == 0")["seconds"].mean()
    yield "ew at q = 1, sharing nothing", f"{alone * 1e3:.0f} ms a call"
    yield "peak memory of a worker", f"{memory:.0f} MB"


def against_release() -> Rows:
    """The CPU time of all processes. Start-up cancels between runs of 1 and 4 replications."""

    def cpu_seconds(reps: int, released: bool) -> float:
        before = os.times()
        with tempfile.TemporaryDirectory() as folder:
            python(
                "-m",
                "ewsim.cli",
                "run",
                f"reps={reps}",
                "jobs=1",
                f"out={folder}",
                release=LATEST if released else None,
            )
        after = os.times()
        return (
            after.children_user
            + after.children_system
            - before.children_user
            - before.children_system
        )

    python("-c", "from ewsim.kernels.warm_up import warm_up; warm_up()", release=LATEST)
    short, long = ({old: cpu_seconds(reps, old) for old in (True, False)} for reps in (1, 4))
    before, now = ((long[old] - short[old]) / 3 * 500 / 3600 for old in (True, False))
    yield (
        "full study",
        f"{now:.2f} core-hours; {before:.2f} at {LATEST}; a ratio of {now / before:.2f}",
    )


def r_method() -> Rows:
    def nothing(data: Data, rng: np.random.Generator) -> Region:
        return Region.wald(1, 1, 0.95)

    def seconds(method: Any, reps: int) -> float:
        start = time.perf_counter()
        run(study="beta", methods=[method], reps=reps, jobs=1)
        return time.perf_counter() - start

    if not shutil.which("Rscript"):
        yield "a trivial R method", "not measured: R is not installed"
        return
    logging.getLogger("ewsim").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "nothing.R")
        file.write_text(
            "method <- function(y, x, z, level) list(estimate = 1, lower = 0, upper = 2)"
        )
        seconds(file, 1)  # starts this process's own R, and imports the rest of ewsim
        first, many = (seconds(file, reps) - seconds(nothing, reps) for reps in (1, 2001))
    yield (
        "a trivial R method, over one in Python",
        f"{(many - first) / 2:.2f} ms a call; {first:.2f} s to start",
    )


def scaling() -> Rows:
    table = ["study=table_1", "reps=16"]
    with tempfile.TemporaryDirectory() as folder:
        outs = [f"out={Path(folder, str(number))}" for number in range(5)]
        one, memory = _measure(COMPUTE, [*table, "jobs=1", outs[0]])
        two = _measure(COMPUTE, [*table, "jobs=2", outs[1]])[0]
        apart = _measure(COMPUTE, *([*table, "jobs=1", "reps=8", out] for out in outs[2:4]))[0]
        start_up, least = _measure(COMPUTE, [*table, "jobs=1", "reps=1", outs[4]])
        inside, first = (_seconds_in_methods(Path(folder, name)) for name in "04")
    yield (
        "jobs=2 against jobs=1",
        f"{one / two:.2f} times faster; two independent processes {one / apart:.2f}",
    )
    overhead = 1 - (inside - first) / (one - start_up)
    yield "drawing data, dispatch and storing", f"{overhead:.1%} of the time after start-up"
    yield "memory of a worker on Table 1", f"{least:.0f} MB at 1 replication, {memory:.0f} MB at 16"


def _seconds_in_methods(folder: Path) -> float:
    return float(
        load_records(folder).drop_duplicates(["scenario", "method", "rep"])["seconds"].sum()
    )


def large_problems() -> Rows:
    for name in ("ew", "ew_equivariant"):
        for n, p in ((1000, 5000), (100, 50_000)):
            seconds, memory = _measure(INTERVAL, [name, str(n), str(p)])
            yield f"{name}, n = {n:,}, p = {p:,}", f"{seconds:.1f} s, {memory:.0f} MB"


def commands() -> Rows:
    def wall_time(*words: str) -> float:
        start = time.perf_counter()
        subprocess.run([*EWSIM, *words], check=True, capture_output=True)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        yield (
            "make tables REPS=2 JOBS=2",
            f"{wall_time('run', 'reps=2', 'jobs=2', f'out={folder}'):.0f} s",
        )
    yield "ewsim --help", f"{min(wall_time('--help') for _ in range(3)):.2f} s"

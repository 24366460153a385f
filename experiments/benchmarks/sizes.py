"""What the framework itself costs, and how that grows with the size of a study."""

import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.benchmarks import cheap
from experiments.benchmarks.kernels import Rows
from experiments.benchmarks.release import LATEST, python

PLUGINS = [f"process={cheap.__name__}.process", f"methods=[{cheap.__name__}.method]"]
# In a small process of its own, since a child's peak counts what its parent held when it forked.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float  # of CPU, in all processes
    memory: float  # MB, at the peak of the largest process
    report: float  # MB


def cost(*overrides: str, release: str | None = None) -> Cost:
    """Measure a whole `ewsim run`, with its tables, figures and report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "ewsim.cli", "run", *PLUGINS, *overrides]
        command += ["jobs=1", f"out={folder}"]
        seconds, peak = map(float, python("-c", MEASURE, *command, release=release).split())
        return Cost(seconds, peak / 1024, Path(folder, "report.html").stat().st_size / 1e6)


def cheap_call() -> Rows:
    """Time a cheap call against a plain loop, as the least of three rounds.

    Start-up cancels between a short and a long run.
    """
    few, many = 1000, 21_000

    def plain_loop() -> float:
        rng, start = np.random.default_rng(0), time.process_time()
        for _ in range(many - few):
            cheap.method(cheap.process(rng)[0], rng)
        return time.process_time() - start

    def runs(release: str | None, *keys: str) -> list[float]:
        study = ["study=beta", "scenario.n=50", "scenario.p=3", *keys]
        return [cost(*study, f"reps={reps}", release=release).seconds for reps in (few, many)]

    holding = f"methods=[{cheap.__name__}.Holding]"
    rounds = [(plain_loop(), *runs(None), *runs(LATEST), *runs(None, holding)) for _ in range(3)]
    plain, *whole = np.min(rounds, axis=0) * 1e6 / (many - few)
    now, before, with_array = np.diff(whole)[::2]
    yield "a cheap call", f"{now:.0f} µs, {now / plain:.1f} times a plain loop's {plain:.0f} µs"
    yield f"at {LATEST}", f"{before:.0f} µs, {before / plain:.1f} times"
    yield "of a class that holds 10 MB", f"{with_array:.0f} µs, {with_array / plain:.1f} times"


def table_of_rows() -> Rows:
    """Time 2,000 scenarios as the rows of a file, and as a crossed grid."""
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        rows = (f"{n},{slope}" for n in range(20, 60) for slope in range(50))
        print("n,slope", *rows, sep="\n", file=file, flush=True)
        table = cost("study=custom", "reps=10", f"scenarios={file.name}")
    lists = f"scenario={{n:{[*range(20, 60)]},slope:{[*range(50)]}}}"
    grid = cost("study=custom", "reps=10", lists)
    yield "2,000 rows", f"{table.seconds:.0f} s, {table.seconds / grid.seconds:.2f} times a grid's"


def tenfold() -> Rows:
    def slopes(count: int) -> str:
        return f"scenario.slope=[{','.join(map(str, range(count)))}]"

    def settings(count: int) -> list[str]:
        return ["-m", f"method.method.inflation=range(1,{count + 1})", slopes(4), "reps=100"]

    pairs = {
        "200 to 2,000 scenarios": ([slopes(200), "reps=100"], [slopes(2000), "reps=100"]),
        "100,000 to a million replications": (["reps=100000"], ["reps=1000000"]),
        "30 to 300 settings of a method": (settings(30), settings(300)),
    }
    for name, sizes in pairs.items():
        small, large = (cost("study=custom", *overrides) for overrides in sizes)
        yield (
            name,
            f"CPU {large.seconds / small.seconds:.1f} times, to {large.seconds:.0f} s; "
            f"memory {large.memory / small.memory:.1f} times, to {large.memory:.0f} MB; "
            f"report {large.report:.1f} MB",
        )

"""`infer`, beside hidimstat and as the data grow.

BENCH_TABLE=FILE:RESPONSE puts a real table, with 4,088 columns or more, for the simulated genes.
"""

import os
from pathlib import Path

from experiments.benchmarks.kernels import Rows
from experiments.benchmarks.release import python


def _probe(table: str, method: str, of: str) -> tuple[float, float]:
    printed = python(Path(__file__).with_name("fit_probe.py"), table, method, of)
    seconds, memory, _ = map(float, printed.split()[-3:])
    return seconds, memory


def _genes(columns: int) -> str:
    real = os.environ.get("BENCH_TABLE")
    return f"{real}:{columns}" if real else f"71x{columns}"


def genes() -> Rows:
    ours, theirs = (_probe(_genes(500), method, "all")[0] for method in ("dla", "hidimstat"))
    yield (
        "DLA, all of 500 columns",
        f"{ours:.2f} s; hidimstat {theirs:.2f} s; {theirs / ours:.1f} times faster",
    )
    for method, of in (("dla", "all"), ("ew_joint", "one")):
        seconds, memory = _probe(_genes(4088), method, of)
        yield f"{method}, {of} of 4,088 columns", f"{seconds:.2f} s, {memory:.0f} MB"


def growth() -> Rows:
    for small, large in (
        ("100x2000", "1000x2000"),
        ("100x2000", "100x20000"),
        ("2000x50", "20000x50"),
        ("2000x50", "2000x500"),
    ):
        (seconds, memory), (more_seconds, more_memory) = (
            _probe(each, "ew_joint", "one") for each in (small, large)
        )
        yield (
            f"the default, from {small} to {large}",
            f"{seconds:.2f} to {more_seconds:.2f} s ({more_seconds / seconds:.1f} times); "
            f"{memory:.0f} to {more_memory:.0f} MB",
        )

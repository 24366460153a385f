"""`infer`, beside hidimstat and the first release.

BENCH_TABLE=FILE:RESPONSE puts a real table, with 4,088 columns or more, for the simulated genes.
"""

import os
from pathlib import Path

from experiments.benchmarks.kernels import Rows
from experiments.benchmarks.release import FIRST, python


def _probe(table: str, method: str, of: str, released: bool = False) -> tuple[float, float]:
    printed = python(
        Path(__file__).with_name("fit_probe.py"),
        table,
        method,
        of,
        release=FIRST if released else None,
    )
    seconds, memory = map(float, printed.split()[-2:])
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
    (every, memory), one = (
        _probe(_genes(4088), "dla", "all"),
        _probe(_genes(4088), "dla", "one", True)[0],
    )
    yield (
        "DLA, all of 4,088 columns",
        f"{every:.1f} s, {memory:.0f} MB; {every / one:.1f} times one column at {FIRST}",
    )
    new, old = (
        _probe(_genes(4088), "ew_joint", "one")[0],
        _probe(_genes(4088), "ew_equivariant", "one", True)[0],
    )
    yield (
        "the default, one of 4,088 columns",
        f"{new:.2f} s; {new / old:.2f} times that at {FIRST}",
    )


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

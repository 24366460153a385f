"""`ew_mixed`, against `ew_equivariant` and on large tables."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ewsim.methods.ew_equivariant import EquivariantWeights
from ewsim.methods.ew_mixed import MixedWeights
from ewsim.scenarios.variance_stress import VarianceStress
from experiments.benchmarks.kernels import Rows
from experiments.benchmarks.release import python


def against_equivariant() -> Rows:
    """Time both methods at 100 x 500 as a study runs them, taking turns on the same data."""
    methods: list[Callable[..., object]] = [MixedWeights(), EquivariantWeights()]
    for design in ("sparse_3", "sparse_15", "dense"):
        seconds = np.zeros((21, 2))
        for seed, row in enumerate(seconds):
            data = VarianceStress(design)(np.random.default_rng(seed))[0]
            for place, method in enumerate(methods):
                start = time.process_time()
                method(data, np.random.default_rng(seed))
                row[place] = time.process_time() - start
        mixed, equivariant = np.median(seconds, axis=0)
        yield f"ew_mixed on {design}", f"{mixed * 1e3:.0f} ms, {mixed / equivariant:.2f} times"


def large_tables() -> Rows:
    """Time `infer`. Its memory is with the data, and without Python and its libraries."""
    for n, p in ((2000, 20_000), (20_000, 50)):
        printed = python(Path(__file__).with_name("fit_probe.py"), f"{n}x{p}", "ew_mixed", "share")
        seconds, peak, idle = map(float, printed.split()[-3:])
        memory = f"{peak - idle:.0f} MB, {(peak - idle) / (8 * n * p / 2**20):.1f} times the data"
        yield f"ew_mixed at {n:,} x {p:,}", f"{seconds:.1f} s; {memory}"

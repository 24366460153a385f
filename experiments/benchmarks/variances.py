"""`ew_mixed`, against `ew_equivariant` and on large tables."""

import itertools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ewsim.data import Data
from ewsim.methods.ew_equivariant import EquivariantWeights
from ewsim.methods.ew_mixed import MixedWeights
from ewsim.scenarios.stress import Confounded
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


def for_beta() -> Rows:
    """Time a coefficient and the variances at 100 x 500 as a study runs them, on one design."""
    for design in ("paper_3", "paper_correlated", "all_500"):
        seconds = np.zeros((21, 2))
        for seed, row in enumerate(seconds):
            data = Confounded(design)(np.random.default_rng(seed))[0]
            for place, own in enumerate([data, Data(data.y, data.z)]):
                start = time.process_time()
                MixedWeights()(own, np.random.default_rng(seed))
                row[place] = time.process_time() - start
        beta, variances = np.median(seconds, axis=0)
        ratio = f"{beta / variances:.2f} times the variances'"
        yield f"ew_mixed for beta on {design}", f"{beta * 1e3:.0f} ms, {ratio}"


def large_tables() -> Rows:
    """Time `infer`. Its memory is with the data, and without Python and its libraries."""
    for (n, p), of in itertools.product([(2000, 20_000), (20_000, 50)], ["share", "one"]):
        printed = python(Path(__file__).with_name("fit_probe.py"), f"{n}x{p}", "ew_mixed", of)
        seconds, peak, idle = map(float, printed.split()[-3:])
        memory = f"{peak - idle:.0f} MB, {(peak - idle) / (8 * n * p / 2**20):.1f} times the data"
        yield (
            f"ew_mixed at {n:,} x {p:,}, {'beta' if of == 'one' else of}",
            f"{seconds:.1f} s; {memory}",
        )

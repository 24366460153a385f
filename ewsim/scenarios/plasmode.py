"""Simulated outcomes on a user's own covariates."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.datafiles.formats import Hints, read_table
from ewsim.datafiles.names import split_names
from ewsim.datafiles.table import Roles, encode
from ewsim.errors import require
from ewsim.scenarios.designs import Parts
from ewsim.scenarios.equicorrelated import SIGNAL_VARIANCE

NEIGHBOURS = 20


class _Covariates(NamedTuple):
    standardised: Floats
    checksum: int


@dataclass(frozen=True)
class Plasmode:
    """X is one of the file's columns, at random. s others act on y, with variance 2 together.

    They have equal coefficients, each signed like its correlation with X, so that they confound.
    """

    file: str
    beta: float = 0.5
    s: int = 5
    near: bool = False  # take the s from the 20 columns most correlated with X
    columns: int | None = None  # keep only this many, the most variable
    ignore: str = ""  # columns to leave out, such as a real outcome, with commas between them

    paired: ClassVar = ("beta",)

    def __post_init__(self) -> None:
        require(self.s >= 1, f"s must be at least 1, not {self.s}")
        require(self.columns is None or self.columns > self.s, "columns must exceed s")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        path = Path(self.file).expanduser().absolute()
        status = path.stat()
        table, checksum = _read(
            path, self.ignore, self.columns, (status.st_mtime_ns, status.st_size)
        )
        n, p = table.shape
        require(p > self.s, f"{self.file} has {p} columns that vary, and s = {self.s} needs more")
        # Any change to the file's numbers gives other data, so that a run cannot miss it.
        rng = np.random.default_rng([int(rng.integers(2**63)), checksum])
        column = rng.integers(p)
        x, z = table[:, column], np.delete(table, column, axis=1)
        products = x @ z
        candidates = np.argsort(-np.abs(products), kind="stable")[: max(NEIGHBOURS, self.s)]
        support = rng.choice(candidates if self.near else np.arange(p - 1), self.s, replace=False)
        signal = z[:, support] @ np.where(products[support] < 0, -1.0, 1.0)
        signal *= np.sqrt(SIGNAL_VARIANCE) / (signal.std() or 1.0)
        return Parts(z, x, signal + rng.standard_normal(n), support).with_effect(self.beta)


@functools.lru_cache(2)
def _read(path: Path, ignore: str, most: int | None, stamp: tuple[int, int]) -> _Covariates:
    """Read and standardise the covariates. `stamp` makes the cache miss when the file changes."""
    frame = read_table(path, Hints())
    values = encode(frame, Roles(ignore=split_names(list(frame), ignore))).x
    spreads = values.std(axis=0)
    varying = [j for j in np.argsort(-spreads, kind="stable") if np.ptp(values[:, j]) > 0]
    chosen = np.sort(varying[:most]).astype(int)
    standardised = (values[:, chosen] - values[:, chosen].mean(axis=0)) / spreads[chosen]
    return _Covariates(standardised, int(hashlib.sha256(values.tobytes()).hexdigest(), 16))

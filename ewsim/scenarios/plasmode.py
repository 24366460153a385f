"""Simulated outcomes on a user's own covariates."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.names import split_names
from ewsim.datafiles.sheet import Hints
from ewsim.datafiles.table import Roles, encode
from ewsim.errors import require
from ewsim.scenarios import SIGNAL_VARIANCE
from ewsim.scenarios.designs import Parts

NEIGHBOURS = 20


class _Covariates(NamedTuple):
    standardised: Floats
    checksum: int


@dataclass(frozen=True)
class Plasmode:
    """X is one of the file's columns, at random. s others, or all, act on y with variance 2.

    They have equal coefficients, each signed like its correlation with X, so that they confound.
    """

    file: str
    beta: float = 0.5
    s: int | Literal["all"] = 5
    near: bool = False  # take the s from the 20 columns most correlated with X
    columns: int | None = None  # keep only this many, the most variable
    ignore: str = ""  # columns to leave out, such as a real outcome, with commas between them

    paired: ClassVar = ("beta",)

    def __post_init__(self) -> None:
        least = 1 if self.s == "all" else self.s
        require(least >= 1, f"s must be at least 1, not {self.s}")
        require(self.columns is None or self.columns > least, "columns must exceed s")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        table, rng = _covariates(self.file, self.ignore, self.columns, rng)
        n, p = table.shape
        s = p - 1 if self.s == "all" else self.s
        require(p > s >= 1, f"{self.file} has {p} columns that vary, and s = {self.s} needs more")
        column = rng.integers(p)
        x, z = table[:, column], np.delete(table, column, axis=1)
        products = x @ z
        candidates = np.argsort(-np.abs(products), kind="stable")[: max(NEIGHBOURS, s)]
        support = rng.choice(candidates if self.near else np.arange(p - 1), s, replace=False)
        signal = z[:, support] @ np.where(products[support] < 0, -1.0, 1.0)
        signal *= np.sqrt(SIGNAL_VARIANCE) / (signal.std() or 1.0)
        return Parts(z, x, signal + rng.standard_normal(n), support).with_effect(self.beta)


@dataclass(frozen=True)
class VariancePlasmode:
    """s of the file's columns, at random, act on y with Gaussian effects. The noise has variance 1.

    The rows are the same in every replication, so the true `signal` is the variance over them.
    """

    file: str
    s: int | Literal["all"] = 5
    signal: float = SIGNAL_VARIANCE
    columns: int | None = None  # keep only this many, the most variable
    ignore: str = ""  # columns to leave out, such as a real outcome, with commas between them

    def __post_init__(self) -> None:
        require(self.s == "all" or self.s >= 1, f"s must be at least 1, not {self.s}")
        require(self.signal >= 0, f"signal must not be negative, not {self.signal:g}")
        require(self.columns is None or self.columns >= 1, "columns must be at least 1")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z, rng = _covariates(self.file, self.ignore, self.columns, rng)
        n, p = z.shape
        s = p if self.s == "all" else self.s
        require(p >= s >= 1, f"{self.file} has {p} columns that vary, and s = {self.s} needs more")
        support = rng.choice(p, s, replace=False)
        fitted = z[:, support] @ rng.standard_normal(s)
        y = fitted * np.sqrt(self.signal) / fitted.std(ddof=1) + rng.standard_normal(n)
        truth = Truth(signal_variance=self.signal, noise_variance=1.0, support=support)
        return Data(y, z).centre(), truth


def _covariates(
    file: str, ignore: str, most: int | None, rng: np.random.Generator
) -> tuple[Floats, np.random.Generator]:
    """Return the standardised covariates, and a generator whose seed depends on them too.

    So any change to the file's numbers gives other data, and a run cannot miss it.
    """
    path = Path(file).expanduser().absolute()
    status = path.stat()
    table, checksum = _read(path, ignore, most, (status.st_mtime_ns, status.st_size))
    return table, np.random.default_rng([int(rng.integers(2**63)), checksum])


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

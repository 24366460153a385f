"""Running one method for many columns of one table."""

import functools
import math
import pickle
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from ewsim.data import Data, Truth
from ewsim.errors import DegenerateFitError, require
from ewsim.fitting.pool import map_in_workers
from ewsim.methods.shared.span import RANK_TOLERANCE, span_of
from ewsim.plugins.calling import Row, apply, checked_rows
from ewsim.plugins.packing import pack
from ewsim.plugins.plugin import unheeded

BATCHES_A_JOB = 10
Answer = list[Row] | DegenerateFitError


@dataclass(frozen=True, eq=False)
class Fitter:
    """A column's answer does not depend on which others are asked for."""

    name: str
    method: Callable[..., Any]
    table: Data  # with all the covariates in z
    seed: int
    is_named: bool = True  # and so runs as it is saved; an object runs as it is in memory

    def variances(self) -> list[Row]:
        return apply(self.method, self.name, self.heeded(self.table), Truth(), self.generator())

    def coefficients(self, columns: Sequence[int], jobs: int) -> Generator[Answer, None, None]:
        """In order."""
        if jobs == 1 or len(columns) == 1:
            yield from map(_Prepared(self).answer, columns)
            return
        size = math.ceil(len(columns) / (BATCHES_A_JOB * jobs))
        batches = (columns[begin : begin + size] for begin in range(0, len(columns), size))
        method = cloudpickle.dumps(self.method) if self.is_named else pack(self.method).pickled
        pickled = pickle.dumps((self.name, method, self.table, self.seed))
        answer = functools.partial(_answer_batch, pickled)
        for answers in map_in_workers(answer, batches, min(jobs, len(columns))):
            yield from answers

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def heeded(self, data: Data) -> Data:
        return _without_kept(data) if "kept" in unheeded(self.method, data) else data


class _Prepared:
    """With the work that the method shares between columns, if it has a `for_columns`."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, method, table = fitter, fitter.method, fitter.table
        self._shared: Callable[[int], Any] | None = None
        if hasattr(method, "for_columns") and "kept" not in unheeded(method, table):
            self._shared = method.for_columns(replace(table), fitter.generator())

    def answer(self, column: int) -> Answer:
        fitter = self._fitter
        try:
            if self._shared:
                return checked_rows(self._shared(column), fitter.method, fitter.name, q=1)
            data = fitter.heeded(fitter.table.about(column))
            return apply(fitter.method, fitter.name, data, Truth(), fitter.generator())
        except DegenerateFitError as error:
            return error


def _answer_batch(pickled: bytes, columns: Sequence[int]) -> list[Answer]:
    with threadpool_limits(1):
        return list(map(_unpickled(pickled).answer, columns))


@functools.cache  # so that a worker does the shared work once
def _unpickled(pickled: bytes) -> _Prepared:
    name, method, table, seed = pickle.loads(pickled)
    return _Prepared(Fitter(name, pickle.loads(method), table, seed))


def _without_kept(data: Data) -> Data:
    """The data in coordinates that are orthogonal to the kept columns, and so with fewer rows.

    This is how any method is made to hold them. With equal variances the new rows are independent.
    """
    span = span_of(data.z[:, data.kept])
    stacked = np.column_stack([data.y, data.design])
    reflectors, scalars = linalg.qr(span.basis, mode="raw")[0]
    work = 64 * stacked.shape[1]
    rotated = linalg.lapack.dormqr("L", "T", reflectors, scalars, stacked, work)[0][span.rank + 1 :]
    y, x, z = np.split(rotated, [1, 1 + data.q], axis=1)
    lengths = np.linalg.norm(z, axis=0)
    is_left = lengths > RANK_TOLERANCE * np.sqrt(data.n)
    require(is_left.any(), "`keep` leaves no column to choose from: use the method ols")
    return Data(y[:, 0], z[:, is_left] * np.sqrt(len(z)) / lengths[is_left], x, data.level)

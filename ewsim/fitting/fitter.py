"""Running one method on a user's table, for a variance or for many columns."""

import functools
import itertools
import math
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from joblib.externals import loky
from scipy import linalg
from threadpoolctl import threadpool_limits

from ewsim.data import Data, Truth
from ewsim.errors import DegenerateFitError, InputError, require
from ewsim.methods.shared.span import RANK_TOLERANCE, span_of
from ewsim.plugins.calling import Row, apply, checked_rows
from ewsim.plugins.packing import pack
from ewsim.plugins.plugin import unhonoured
from ewsim.region import Region

BATCHES_A_JOB = 10
ColumnResult = list[Row] | DegenerateFitError
Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class Fitter:
    """A method with the table to run it on. No column's result depends on the others asked for."""

    name: str
    method: Callable[..., Any]
    table: Data  # with all the covariates in z
    seed: int
    is_named: bool = True  # and so runs as it is saved; an object runs as it is in memory

    @property
    def is_built_in(self) -> bool:
        return type(self.method).__module__.startswith("ewsim.methods.")

    def variances(self) -> list[Row]:
        return self.rows_for(self.table)

    def coefficients(
        self, columns: Sequence[int], jobs: int
    ) -> Generator[ColumnResult, None, None]:
        """Yield the result for each column in order, computed in `jobs` processes."""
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

    def rows_for(self, data: Data) -> list[Row]:
        """Run the method, after projecting the kept columns out if it does not hold them itself."""
        if "kept" not in unhonoured(self.method, data):
            return apply(self.method, self.name, data, Truth(), self.generator())
        projected, is_left = _without_kept(data)

        def for_all_columns(row: Row) -> Row:
            if not isinstance(row, Region) or getattr(row.inclusion, "shape", None) != (
                projected.p,
            ):
                return row
            inclusion = np.isin(np.arange(data.p), data.kept).astype(float)
            inclusion[is_left] = row.inclusion
            return replace(row, inclusion=inclusion)

        rows = apply(self.method, self.name, projected, Truth(), self.generator())
        return list(map(for_all_columns, rows))


class _Prepared:
    """A fitter that has done the work which its method's `for_columns` shares between columns."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, method, table = fitter, fitter.method, fitter.table
        self._shared: Callable[[int], Any] | None = None
        if hasattr(method, "for_columns") and "kept" not in unhonoured(method, table):
            self._shared = method.for_columns(replace(table), fitter.generator())

    def answer(self, column: int) -> ColumnResult:
        fitter = self._fitter
        try:
            if self._shared:
                return checked_rows(self._shared(column), fitter.method, fitter.name, q=1)
            return fitter.rows_for(fitter.table.about(column))
        except DegenerateFitError as error:
            return error


def _answer_batch(pickled: bytes, columns: Sequence[int]) -> list[ColumnResult]:
    with threadpool_limits(1):
        return list(map(_unpickled(pickled).answer, columns))


@functools.cache  # so that a worker does the shared work once
def _unpickled(pickled: bytes) -> _Prepared:
    name, method, table, seed = pickle.loads(pickled)
    return _Prepared(Fitter(name, pickle.loads(method), table, seed))


def _without_kept(data: Data) -> tuple[Data, Any]:
    """Rotate the data onto the space orthogonal to the kept columns, which leaves fewer rows.

    This makes any method hold those columns. With equal variances the new rows are independent.
    Also return which columns of z are left.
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
    z = z[:, is_left] * np.sqrt(len(z)) / lengths[is_left]
    return Data(y[:, 0], z, x, data.level), is_left


def map_in_workers(
    function: Callable[[Any], Returned], items: Iterable[Any], jobs: int
) -> Iterator[Returned]:
    """Map a function over items in order, in new processes that end afterwards.

    joblib would keep its processes, and with them the modules and the R code of an earlier call.
    """
    pool = loky.ProcessPoolExecutor(jobs)
    # Not `pool.map`: loky cannot be stopped cleanly with more items than its queue holds.
    submitted = (pool.submit(function, item) for item in items)
    try:
        waiting = deque(itertools.islice(submitted, 2 * jobs))
        while waiting:
            yield waiting.popleft().result()
            waiting.extend(itertools.islice(submitted, 1))
    except loky.BrokenProcessPool as error:
        raise InputError("a worker process died: it crashed or ran out of memory") from error
    finally:
        pool.shutdown(kill_workers=True)

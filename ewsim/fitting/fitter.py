"""Choosing a method with its settings, and running it on a user's table."""

import functools
import itertools
import math
import os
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

from ewsim.data import BETA, Data, Truth
from ewsim.errors import DegenerateFitError, InputError, require, unknown
from ewsim.methods.ew_equivariant import LARGEST_FULL_MODEL
from ewsim.methods.shared.linear import RANK_TOLERANCE, span_of
from ewsim.methods.shared.weights import Sampling
from ewsim.plugins.calling import Row, apply, checked_rows
from ewsim.plugins.fresh import Fresh
from ewsim.plugins.packing import pack
from ewsim.plugins.plugin import Plugin, is_oracle, name_of, targets_of, unhonoured
from ewsim.region import Region

MethodFunction = Callable[..., Any]
# One data set can afford less Monte Carlo error than a simulation of thousands.
_CAREFUL: dict[str, dict[str, Any]] = {
    "ew": {"chains": 4},
    "ew_equivariant": {"chains": 4},
    "ew_joint": {"chains": 16},
    "ew_mixed": {"chains": 4},
    "dla": {"pooled_columns": 100, "full_paths": 10},
    "silm": {"pooled_columns": 100, "full_paths": 10, "draws": 20_000},
}
BATCHES_A_JOB = 10
ColumnResult = list[Row] | DegenerateFitError
Returned = TypeVar("Returned")


def methods_of(method: Any) -> list[str | MethodFunction]:
    """Return the methods in a list, or in a text with commas between them. None gives none."""
    if method is None:
        return []
    if isinstance(method, str) and not os.path.exists(method):  # noqa: PTH110
        method = [name.strip() for name in method.split(",")]
    methods = list(method) if isinstance(method, list | tuple) else [method]
    for each in methods:
        is_method = callable(each) or (isinstance(each, str) and each)
        require(is_method, f"a method is given by its name or as a function, not {each!r:.40}")
        require(methods.count(each) == 1, f"the method {each} is named twice")
    require(methods, "name at least one method")
    return methods


def with_settings(
    methods: Sequence[str | MethodFunction], target: str, settings: dict[str, Any]
) -> list[tuple[str | MethodFunction, dict[str, Any]]]:
    """Give each of several methods those settings that it has. With none, choose the default."""
    if len(methods) <= 1:
        default = "ew_joint" if target == BETA else "ew_mixed"
        return [(methods[0] if methods else default, settings)]
    known = [own_settings([method]) for method in methods]
    for key in settings.keys() - set().union(*known):
        raise unknown("setting", key, sorted(set().union(*known)))
    return [
        (method, {key: value for key, value in settings.items() if key in own})
        for method, own in zip(methods, known, strict=True)
    ]


def choose(
    method: str | MethodFunction, target: str, settings: dict[str, Any], shape: tuple[int, int]
) -> tuple[str, MethodFunction]:
    """Return the method's name and the built method. `shape` is that of the varying covariates."""
    if isinstance(method, str):
        defaults = _CAREFUL.get(method, {}) | _for_the_size(method, target, *shape)
        name, plugin = name_of(method), Plugin("method", method)
        built = plugin.build(plugin.with_defaults(defaults | settings, ""))
    else:
        require(not settings, "settings apply only to a method that is given by name")
        name, built = getattr(method, "__name__", type(method).__name__), Fresh(method)
    require(not is_oracle(built), f"{name} is an oracle: it needs the truth, as in a simulation")
    targets = targets_of(built)
    require(target in targets, f"{name} applies only to {' and '.join(targets)}, not to {target}")
    return name, built


def own_settings(methods: Sequence[str | MethodFunction]) -> set[str]:
    """Return the names of the settings of those methods that are given by name."""
    named = (method for method in methods if isinstance(method, str))
    return {key for method in named for key in Plugin("method", method).parameters}


def _for_the_size(method: str, target: str, n: int, p: int) -> dict[str, Any]:
    """Return the method's settings that depend on the numbers of rows and columns."""
    if method == "ew_mixed":
        return _for_ew_mixed(target, n, p)
    if method == "dml":  # an odd number of splits for the median, as many as the size allows
        return {"repeats": int(min(max(1e7 / (n * p), 4), 100)) | 1}
    return _for_ew(target, n, p) if method == "ew" else {}


def _for_ew_mixed(target: str, n: int, p: int) -> dict[str, Any]:
    """Its chains mix more slowly with many columns a row, and a step reads all of the table."""
    rows = min(n, p)
    if target == BETA:
        rows = max(rows, 64)  # with fewer, its steps get no faster
    wanted, affordable = max(2000, 400 * p / n), max(400, 6e9 / (p * rows))
    steps = int(min(wanted, affordable))
    settings = {"steps": steps, "burn_in": steps // 4}
    if target == BETA:
        settings["most_chains"] = min(steps // 100, 32)  # few if the table allows only short ones
    return settings


def _for_ew(target: str, n: int, p: int) -> dict[str, Any]:
    """Return settings for `ew`: the paper's sizes as far as the data allow, and a few more."""
    sizes = {max(min(size, p - 1, n // 2), 1) for size in Sampling.sizes}
    if target != BETA:
        return {"sizes": sorted(sizes)}
    if 0 < p - 1 <= min(n // 2, LARGEST_FULL_MODEL):
        sizes.add(p - 1)
    return {"sizes": sorted(sizes), "noise_tuning": "enlarged", "noise_divisor": "n-u"}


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

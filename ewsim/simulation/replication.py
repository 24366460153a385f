"""One call: draw the data, run the method, check its answer, and turn it into records."""

import copy
import functools
import json
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data, with_share
from ewsim.errors import EditedError, InputError, one_line, require
from ewsim.methods import BUILT_IN, WITHOUT_KERNELS
from ewsim.plugins.calling import Sample, answer_of, checked_rows, draw, replaced
from ewsim.plugins.fingerprint import of_whole, parsed
from ewsim.plugins.packing import Packed
from ewsim.plugins.plugin import is_ewsims, is_oracle
from ewsim.region import FailedRow, Region
from ewsim.simulation import seeds
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Call, Method, Scenario

NUDGE = 1e-14  # relative; the size of the rounding differences between machines
MOST_CHARACTERS = 1500  # of an error, or of a call's warnings
TOLERANCE = 2e-5  # records before format 4 hold a signature in single precision
WHY_OTHER_DATA = (
    "Unless its code or a file has changed, the draws depend on the machine's linear algebra, as "
    'those of NumPy\'s multivariate_normal do without method="cholesky"'
)


class Record(NamedTuple):
    """One coordinate of one region, or else a failure, which has an `error` and no numbers.

    The failure of one row has its `label`. That of a whole call has none, and is its only record.
    """

    scenario: str
    method: str
    variant: str  # of the method: its code and settings
    rep: int
    seconds: float  # of the whole call
    error: str | None = None
    target: str | None = None
    label: str | None = None
    coordinate: int | None = None
    truth: float | None = None
    estimate: float | None = None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    covered: bool | None = None  # by the whole region, in all coordinates at once
    excludes_zero: bool | None = None  # likewise
    region_width: float | None = None
    tuning: str | None = None
    data_signature: float | None = None
    warning_text: str | None = None  # the call's distinct warnings, one a line


def failure(call: Call, reason: str, seconds: float) -> Record:
    """Return the record of a call that failed as a whole."""
    key = call.scenario.id, call.method.name, call.method.id, call.rep
    return Record(*key, seconds, storable(reason))


def storable(text: str) -> str:
    """Shorten text and make it valid UTF-8."""
    return text[:MOST_CHARACTERS].encode(errors="replace").decode()


class _Drawn(NamedTuple):
    key: tuple[str, int]  # the scenario's id and the replication
    sample: Sample
    truths: dict[str, Floats]  # by target
    signature: float


class Replicator:
    """Runs calls, keeping the built methods and processes and the last data set.

    It seeds the global generators, and does not restore them.
    """

    def __init__(self, *, only_as_planned: bool = False) -> None:
        self._only_as_planned = only_as_planned
        self.plugins: dict[tuple[str, str, Packed | None], IsolatedPlugin] = {}
        self._built: dict[str, Callable[..., Any]] = {}
        self._streams: dict[str, seeds.Stream] = {}  # unused ones
        self._last: _Drawn | None = None
        self._unread: dict[str, str] = {}  # modules that a call may import, with their fingerprints

    def load(self, part: Scenario | Method) -> Callable[..., Any]:
        """Build the method or the scenario's process, or return the one built before."""
        if part.id not in self._built:
            if (key := (part.kind, part.path, part.packed)) not in self.plugins:
                self.plugins[key] = IsolatedPlugin(*key)
            plugin = self.plugins[key]
            require(
                not self._only_as_planned or plugin.provenance.fingerprint == part.fingerprint,
                f"a worker has other code for {plugin.path} than this run was planned with; "
                "give it the same, or start the run again in a new Python process",
            )
            self._unread |= plugin.unread_modules
            self._built[part.id] = (
                plugin.build_method(part.name, part.settings)
                if isinstance(part, Method)
                else plugin.build_process(part.seed, part.factors, part.switches)
            )
        return self._built[part.id]

    def require_unedited(self) -> None:
        """Refuse the latest calls if they have imported a module that is no longer as planned."""
        for name in self._unread.keys() & sys.modules.keys():
            file = Path(str(sys.modules[name].__file__))
            if not file.is_file() or of_whole(parsed(file)) != self._unread[name]:
                raise EditedError(file)
            del self._unread[name]

    def prepare(self, calls: Sequence[Call]) -> None:
        """Make the calls' random streams in one go, which is far quicker than one by one."""
        keys = {seeds.data_key(call.scenario, call.rep) for call in calls}
        keys.update(map(seeds.method_key, calls))
        self._streams = {key: seeds.stream(key) for key in keys}

    def _started(self, key: str) -> np.random.Generator:
        return (self._streams.pop(key, None) or seeds.stream(key)).start()

    def sample(self, scenario: Scenario, rep: int) -> Sample:
        """Return the replication's data as a method gets them, and its truth."""
        data, truth = self._drawn(scenario, rep).sample
        return _copy_for(scenario, data), truth

    def signature(self, scenario: Scenario, rep: int) -> float:
        return self._drawn(scenario, rep).signature

    def _drawn(self, scenario: Scenario, rep: int) -> _Drawn:
        if self._last is None or self._last.key != (scenario.id, rep):
            sample = draw(self.load(scenario), self._started(seeds.data_key(scenario, rep)))
            truths = sample[1].values(sample[0].q)
            self._last = _Drawn(
                (scenario.id, rep), sample, with_share(truths), signature(sample, truths)
            )
        return self._last

    def run(self, call: Call) -> list[Record]:
        """Make the call and return its records, failed rows first. A method's error is raised."""
        _, (data, truth), truths, data_signature = self._drawn(call.scenario, call.rep)
        data = _copy_for(call.scenario, data)
        if call.nudge:
            data = _nudged(data, np.random.default_rng(call.nudge))
        method = self.load(call.method)
        truth = copy.deepcopy(truth) if is_oracle(method) else truth
        rng = self._started(seeds.method_key(call))
        start = time.perf_counter()
        answer = answer_of(method, data, truth, rng)
        key = call.scenario.id, call.method.name, call.method.id, call.rep
        head = *key, time.perf_counter() - start
        failures, regions = [], []
        for row in checked_rows(answer, method, call.method.name, data.q):
            if row.target and row.target not in truths:
                continue
            if isinstance(row, FailedRow):
                error = storable(" ".join(f"the row {row.label}: {row.reason}".split()))
                failures.append(
                    Record(*head, error, row.target, row.label, data_signature=data_signature)
                )
            else:
                regions += [
                    Record._make((*head, None, *columns, data_signature, None))
                    for columns in _coordinates(row, truths[str(row.target)])
                ]
        if not regions:
            cause = f": {failures[0].error}" if failures else ""
            raise InputError(f"the method returned no region for {' or '.join(truths)}{cause}")
        return failures + regions

    def run_all(self, calls: Sequence[Call]) -> list[list[Record]]:
        """Return the records of each call. Code that cannot be loaded raises an error."""
        for call in calls:
            self.load(call.scenario)
            self.load(call.method)
        return list(map(self.run_or_fail, calls))

    def run_or_fail(self, call: Call) -> list[Record]:
        """Make the call and return its records with its warnings, or its failure's record."""
        start, data_signature = time.perf_counter(), None
        with warnings.catch_warnings(record=True) as caught:
            try:
                data_signature = self.signature(call.scenario, call.rep)
                records = self.run(call)
            except EditedError:
                raise
            except (Exception, SystemExit) as error:
                record = failure(call, one_line(error), time.perf_counter() - start)
                records = [record._replace(data_signature=data_signature)]
        if not caught:
            return records
        lines = dict.fromkeys(one_line(each.message) for each in caught)  # type: ignore[arg-type]
        return [each._replace(warning_text=storable("\n".join(lines))) for each in records]


def _coordinates(region: Region, truth: Floats) -> Iterator[tuple[Any, ...]]:
    """Yield the record's columns from `target` to `tuning`, for each coordinate of the region."""
    of_whole_region = region.covers(truth), not region.covers(0.0), region.width
    tuning = json.dumps(region.tuning, default=_plain) if region.tuning else "{}"
    se = [None] * len(truth) if region.se is None else region.se.tolist()
    ends = region.lower.tolist(), region.upper.tolist()
    numbers = zip(truth.tolist(), region.estimate.tolist(), se, *ends, strict=True)
    for coordinate, own in enumerate(numbers):
        yield region.target, region.label, coordinate, *own, *of_whole_region, tuning


def _copy_for(scenario: Scenario, data: Data) -> Data:
    """Copy the data, so that no method changes what another sees, and add what the study knows."""
    clusters = None if data.clusters is None else data.clusters.copy()
    y, z, x = data.y.copy(), data.z.copy(), data.x.copy()
    known = {"level": scenario.level, "unknown_units": not is_ewsims("process", scenario.process)}
    return replaced(data, y=y, z=z, x=x, clusters=clusters, **known)


def _nudged(data: Data, rng: np.random.Generator) -> Data:
    y, x, z = (
        part * (1 + NUDGE * rng.standard_normal(part.shape)) for part in (data.y, data.x, data.z)
    )
    return replace(data, y=y, x=x, z=z)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def compile_kernels(methods: Iterable[Method], *, for_others: bool = False) -> None:
    """Compile the kernels, or load them from the cache, if a built-in method needs them.

    With `for_others` it only makes sure that the cache is filled, for the workers to load.
    """
    if any(method.path in BUILT_IN and method.path not in WITHOUT_KERNELS for method in methods):
        from ewsim.kernels.warm_up import fill_cache, warm_up

        (fill_cache if for_others else warm_up)()


def signature(sample: Sample, truths: dict[str, Floats]) -> float:
    """Add up a projection and the log of the length of each part of the data and the truth."""
    data, truth = sample
    clusters, kept = data.clusters, [column + 1 for column in data.kept]
    parts = [data.y, data.x, data.z, [1] if data.centred else None, truth.support]
    parts += [*truths.values(), clusters, kept or None]
    total = 0.0
    for place, part in enumerate(parts, start=1):
        if part is None:
            continue
        values = np.asarray(part, float).ravel()
        if length := math.sqrt(values.dot(values)):
            direction = float(values.dot(_weights(len(values)))) / length
            total += (direction + math.log(length)) / place**0.5
    return total


def is_same_data(stored: float | Floats, fresh: float | Floats) -> Any:
    """Whether the signatures agree. NaN, which format 1 gives, agrees with anything."""
    return ~(np.abs(stored - fresh) > TOLERANCE)


@functools.lru_cache(32)
def _weights(count: int) -> Floats:
    """Return irregular weights that do not depend on any library's random generator."""
    position = np.arange(1, count + 1)
    return np.sin(position * (position % 1009 + 1.0))

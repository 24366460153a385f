"""One call: draw the data, run the method, check its answer, and turn it into records."""

import copy
import json
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ewsim.data import Data
from ewsim.errors import one_line, require
from ewsim.methods import BUILT_IN
from ewsim.plugins.calling import Sample, apply, draw
from ewsim.plugins.plugin import Plugin
from ewsim.study import seeds
from ewsim.study.plan import Call, Method, Scenario
from ewsim.study.signature import signature

NUDGE = 1e-14  # relative; the size of the rounding differences between machines
MOST_CHARACTERS = 1500  # of an error, or of a call's warnings


class Record(NamedTuple):
    """One coordinate of one region, or else a failure, which has only its `error`."""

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
    tuning: str | None = None
    data_signature: float | None = None
    warning_text: str | None = None  # the call's distinct warnings, one a line


def failure(call: Call, reason: str, seconds: float) -> Record:
    key = call.scenario.id, call.method.name, call.method.id, call.rep
    return Record(*key, seconds, storable(reason))


def storable(text: str) -> str:
    return text[:MOST_CHARACTERS].encode(errors="replace").decode()


class Replicator:
    """Runs calls, keeping the built methods and processes and the last data set."""

    def __init__(self, *, only_as_planned: bool = False) -> None:
        self._only_as_planned = only_as_planned
        self._built: dict[str, Callable[..., Any]] = {}
        self._last: tuple[tuple[str, int], Sample, float] | None = None

    def load(self, part: Scenario | Method) -> Callable[..., Any]:
        if part.id not in self._built:
            if isinstance(part, Method):
                plugin, values = Plugin("method", part.path, part.packed), part.settings
            else:
                plugin = Plugin("process", part.process, part.packed)
                values = part.factors | part.switches
            require(
                not self._only_as_planned or plugin.provenance.source == part.source,
                f"a worker has other code for {plugin.path} than this run was planned with; "
                "give it the same, or start the run again in a new Python process",
            )
            self._built[part.id] = plugin.build(values)
        return self._built[part.id]

    def sample(self, scenario: Scenario, rep: int) -> Sample:
        """A copy, so that no method can change what another one sees."""
        data, truth = self._drawn(scenario, rep)[0]
        return replace(data, level=scenario.level), copy.deepcopy(truth)

    def signature(self, scenario: Scenario, rep: int) -> float:
        return self._drawn(scenario, rep)[1]

    def _drawn(self, scenario: Scenario, rep: int) -> tuple[Sample, float]:
        if self._last is None or self._last[0] != (scenario.id, rep):
            process, rng = self.load(scenario), seeds.data_generator(scenario, rep)
            with seeds.seeded_globally(rng):
                sample = draw(process, rng)
            self._last = (scenario.id, rep), sample, signature(sample)
        return self._last[1:]

    def run(self, call: Call) -> list[Record]:
        """The call's records. Whatever the method raises goes to the caller."""
        data, truth = self.sample(call.scenario, call.rep)
        if call.nudge:
            data = _nudged(data, np.random.default_rng(call.nudge))
        truths = {target: value.copy() for target, value in truth.values(data.q).items()}
        method, rng = self.load(call.method), seeds.method_generator(call)
        start = time.perf_counter()
        with seeds.seeded_globally(rng):
            regions = apply(method, call.method.name, data, truth, rng)
        key = call.scenario.id, call.method.name, call.method.id, call.rep
        seconds, records = time.perf_counter() - start, []
        for region in regions:
            if region.target in truths:
                value = truths[region.target]
                covered, tuning = region.covers(value), json.dumps(region.tuning, default=_plain)
                se = [None] * len(value) if region.se is None else region.se.tolist()
                columns = value.tolist(), region.estimate.tolist(), se
                rows = zip(*columns, region.lower.tolist(), region.upper.tolist(), strict=True)
                records += [
                    Record(
                        *key, seconds, None, region.target, region.label, j, *row, covered, tuning
                    )
                    for j, row in enumerate(rows)
                ]
        require(records, f"the method returned no region for {' or '.join(truths)}")
        return records

    def run_or_fail(self, call: Call) -> list[Record]:
        """The call's records, or the record of its failure. The data are never redrawn."""
        start, data_signature = time.perf_counter(), None
        with warnings.catch_warnings(record=True) as caught:
            try:
                data_signature = self.signature(call.scenario, call.rep)
                records = self.run(call)
            except (Exception, SystemExit) as error:
                records = [failure(call, one_line(error), time.perf_counter() - start)]
        lines = dict.fromkeys(one_line(each.message) for each in caught)  # type: ignore[arg-type]
        text = storable("\n".join(lines)) or None
        return [each._replace(data_signature=data_signature, warning_text=text) for each in records]


def _nudged(data: Data, rng: np.random.Generator) -> Data:
    y, x, z = (
        part * (1 + NUDGE * rng.standard_normal(part.shape)) for part in (data.y, data.x, data.z)
    )
    return replace(data, y=y, x=x, z=z)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def compile_kernels(methods: Iterable[Method], *, for_others: bool = False) -> None:
    """Compile the kernels, or load them from the cache, if a built-in method will need them."""
    if any(method.path in BUILT_IN and method.path not in ("ls", "ols") for method in methods):
        from ewsim.kernels.warm_up import fill_cache, warm_up

        (fill_cache if for_others else warm_up)()

"""One call: draw the data, run the method, check its answer, and turn it into records."""

import copy
import json
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from ewsim.errors import one_line, require
from ewsim.methods import BUILT_IN
from ewsim.plugins.calling import Sample, apply, draw
from ewsim.plugins.plugin import Plugin
from ewsim.study import seeds
from ewsim.study.plan import Call, Method, Scenario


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


def failure(call: Call, reason: str, seconds: float) -> Record:
    text = reason[:1000].encode(errors="replace").decode()
    return Record(call.scenario.id, call.method.name, call.method.id, call.rep, seconds, text)


class Replicator:
    """Runs calls, keeping the built methods and processes and the last data set."""

    def __init__(self, *, allow_changed_methods: bool = False) -> None:
        self._allow_changed_methods = allow_changed_methods
        self._built: dict[str, Callable[..., Any]] = {}
        self._last: tuple[tuple[str, int], Sample] | None = None

    def load(self, part: Scenario | Method) -> Callable[..., Any]:
        if part.id not in self._built:
            if isinstance(part, Method):
                plugin, values = Plugin("method", part.path), part.settings
            else:
                plugin, values = Plugin("process", part.process), part.factors | part.switches
            require(
                plugin.fingerprint == part.code
                or (isinstance(part, Method) and self._allow_changed_methods),
                f"the code of {plugin.path} has changed since this run was planned; "
                "restore it, or start the run again",
            )
            self._built[part.id] = plugin.build(values)
        return self._built[part.id]

    def sample(self, scenario: Scenario, rep: int) -> Sample:
        if self._last is None or self._last[0] != (scenario.id, rep):
            drawn = draw(self.load(scenario), seeds.data_generator(scenario, rep))
            self._last = (scenario.id, rep), drawn
        data, truth = self._last[1]
        return replace(data, level=scenario.level), copy.deepcopy(truth)

    def run(self, call: Call, sample: Sample | None = None) -> list[Record]:
        """The call's records. Whatever the method raises goes to the caller."""
        data, truth = sample or self.sample(call.scenario, call.rep)
        truths = {target: value.copy() for target, value in truth.values(data.q).items()}
        method, rng = self.load(call.method), seeds.method_generator(call)
        start = time.perf_counter()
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

    def run_or_fail(self, call: Call, sample: Sample | None = None) -> list[Record]:
        """The call's records, or the record of its failure. The data are never redrawn."""
        start = time.perf_counter()
        try:
            return self.run(call, sample)
        except (Exception, SystemExit) as error:
            return [failure(call, one_line(error), time.perf_counter() - start)]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def compile_kernels(methods: Iterable[Method]) -> None:
    """Compile the kernels, or load them from the cache, if a built-in method will need them."""
    if any(method.path in BUILT_IN and method.path != "ls" for method in methods):
        from ewsim.kernels.warm_up import warm_up

        warm_up()

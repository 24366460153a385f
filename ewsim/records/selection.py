"""Which of a folder's records count: the latest run decides.

Each value of a swept key has a latest run of its own. Of the earlier runs, those count that had its
seed, level and reading, and each method and process counts as it ran last. A version that any run
has found stale counts nowhere.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ewsim.scenarios import PAPER_PROCESSES
from ewsim.study import quirks
from ewsim.study.plan import Method, Plan, Scenario, digest


@dataclass(frozen=True)
class Entry:
    """One method on one scenario."""

    scenario: Scenario
    method: Method
    targets: frozenset[str]
    plan: Plan  # the last that asked for it

    @property
    def tags(self) -> dict[str, Any]:
        return self.plan.tags

    @property
    def reps(self) -> int:
        return self.plan.reps

    @property
    def key(self) -> tuple[str, str]:
        return self.scenario.id, self.method.id

    @property
    def factors(self) -> dict[str, Any]:
        return self.scenario.factors | self.tags

    def __str__(self) -> str:
        return " ".join([str(self.scenario), *(f"{k}={v}" for k, v in self.tags.items())])


def shared_keys(plan: Plan) -> dict[str, Any]:
    """What all plans in one summary agree on. The quirks differ from process to process."""
    reading = plan.config["reading"]
    switches = {f"reading.{key}": reading[key] for key in reading if key not in quirks.SWITCHES}
    return {"seed": plan.config["seed"], "level": plan.config["level"], **switches}


def extra_x_variance(plan: Plan) -> float:
    return float(plan.config["reading"].get(quirks.EXTRA_X_VARIANCE, 0))


def plans_in_force(plans: Sequence[Plan]) -> list[Plan]:
    """`plans` come oldest first, and so does the answer."""
    latest = {digest(plan.tags): plan for plan in plans}
    return [plan for plan in plans if shared_keys(plan) == shared_keys(latest[digest(plan.tags)])]


def stale_versions(plans: Sequence[Plan]) -> set[tuple[str, str]]:
    """The name and code of each version that a run found stale, and no later run used."""
    stale: set[tuple[str, str]] = set()
    for plan in plans:
        stale -= {(part.name, part.code) for part in plan.parts}
        stale |= {(name, code) for name, code in plan.stale}
    return stale


def entries_of(plans: Sequence[Plan]) -> list[Entry]:
    """All that the plans in force ask for."""
    by_tags, stale = defaultdict(list), stale_versions(plans)
    for plan in plans_in_force(plans):
        by_tags[digest(plan.tags)].append(plan)
    return [
        entry
        for same_tags in by_tags.values()
        for entry in _as_last_run(same_tags)
        if stale.isdisjoint((part.name, part.code) for part in (entry.scenario, entry.method))
    ]


def _as_last_run(plans: Sequence[Plan]) -> list[Entry]:
    methods = _latest_methods(plans)
    processes = {
        s.process: (s.code, extra_x_variance(plan)) for plan in plans for s in plan.scenarios
    }
    entries: dict[tuple[str, str], Entry] = {}
    for plan in plans:
        for scenario, as_planned in plan.pairs:
            if (scenario.code, extra_x_variance(plan)) != processes[scenario.process]:
                continue
            method = methods[as_planned.name, scenario.process in PAPER_PROCESSES]
            key = scenario.id, method.name
            asked = set(plan.targets) | (entries[key].targets if key in entries else set())
            if targets := asked & set(scenario.targets) & set(method.targets):
                entries[key] = Entry(scenario, method, frozenset(targets), plan)
    return list(entries.values())


def _latest_methods(plans: Sequence[Plan]) -> dict[tuple[str, bool], Method]:
    """By name, and by whether the process is the paper's, which decides only the quirks."""
    pairs = [pair for plan in plans for pair in plan.pairs]
    latest = {method.name: method for _, method in pairs}
    by_kind = {(method.name, s.process in PAPER_PROCESSES): method for s, method in pairs}
    return {
        (name, kind): own if quirks.is_only_difference(own, latest[name]) else latest[name]
        for (name, kind), own in by_kind.items()
    }


def dated_last(plans: Sequence[Plan], earlier: Sequence[Plan]) -> list[Plan]:
    """Dated now, or just after the earlier plans: the clocks of a cluster's nodes differ."""
    tick = 1e-5
    now = max([time.time(), *(plan.created + tick for plan in earlier)])
    return [replace(plan, created=now + tick * index) for index, plan in enumerate(plans)]

"""Which of a folder's records count: the latest run decides.

Each value of a swept key has a latest run of its own. Of the earlier runs, those count that had its
seed, level and reading, and each method and process counts in the version that ran last.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ewsim.study.plan import Method, Plan, Scenario, digest

SHARED_KEYS = ("seed", "level", "reading")


@dataclass(frozen=True)
class Entry:
    """One method on one scenario."""

    scenario: Scenario
    method: Method
    tags: dict[str, Any]
    targets: frozenset[str]
    reps: int  # as last asked for

    @property
    def key(self) -> tuple[str, str]:
        return self.scenario.id, self.method.id

    @property
    def factors(self) -> dict[str, Any]:
        return self.scenario.factors | self.tags

    def __str__(self) -> str:
        return " ".join([str(self.scenario), *(f"{k}={v}" for k, v in self.tags.items())])


def plans_in_force(plans: Sequence[Plan]) -> list[Plan]:
    """`plans` come oldest first, and so does the answer."""

    def shared(plan: Plan) -> str:
        return digest([plan.config[key] for key in SHARED_KEYS])

    latest = {digest(plan.tags): shared(plan) for plan in plans}
    return [plan for plan in plans if shared(plan) == latest[digest(plan.tags)]]


def entries_of(plans: Sequence[Plan]) -> list[Entry]:
    """All that the plans in force ask for."""
    by_tags = defaultdict(list)
    for plan in plans_in_force(plans):
        by_tags[digest(plan.tags)].append(plan)
    return [entry for same_tags in by_tags.values() for entry in _in_latest_versions(same_tags)]


def _in_latest_versions(plans: Sequence[Plan]) -> list[Entry]:
    latest_method = {method.name: method for plan in plans for _, method in plan.pairs}
    latest_process = {each.process: each.code for plan in plans for each in plan.scenarios}
    entries: dict[tuple[str, str], Entry] = {}
    for plan in plans:
        for scenario, as_planned in plan.pairs:
            if scenario.code != latest_process[scenario.process]:
                continue
            method, key = latest_method[as_planned.name], (scenario.id, as_planned.name)
            asked = set(plan.targets) | (entries[key].targets if key in entries else set())
            if targets := asked & set(scenario.targets) & set(method.targets):
                entries[key] = Entry(scenario, method, plan.tags, frozenset(targets), plan.reps)
    return list(entries.values())


def dated_last(plans: Sequence[Plan], earlier: Sequence[Plan]) -> list[Plan]:
    """Dated now, or just after the earlier plans: the clocks of a cluster's nodes differ."""
    tick = 1e-5
    now = max([time.time(), *(plan.created + tick for plan in earlier)])
    return [replace(plan, created=now + tick * index) for index, plan in enumerate(plans)]

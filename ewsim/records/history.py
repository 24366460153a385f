"""What a folder's plans say about the code that made its records."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ewsim.study import environment
from ewsim.study.plan import Method, Plan, Scenario, digest


class History:
    def __init__(self, plans: Sequence[Plan], todays_environment: dict[str, str]) -> None:
        self.plans, self._environment = plans, todays_environment
        self.scenarios = {each.id: each for plan in plans for each in plan.scenarios}

    def generator(self) -> np.random.Generator:
        """For choosing calls to check: repeatable, yet new after every run that adds anything."""
        return np.random.default_rng(len(self.plans))

    def process_versions(self, process: str) -> list[list[Scenario]]:
        """The scenarios of each version that may be reused, the latest version first."""
        codes = {
            each.code: None
            for plan in self._since_forced(process)
            for each in plan.scenarios
            if each.process == process
        }
        own = [each for each in self.scenarios.values() if each.process == process]
        return [[each for each in own if each.code == code] for code in codes]

    def switches_of(self, process: str) -> list[dict[str, Any]]:
        return self._switches.get(process, [])

    @cached_property
    def _switches(self) -> dict[str, list[dict[str, Any]]]:
        found: dict[str, list[dict[str, Any]]] = {}
        for each in self.scenarios.values():
            if each.switches not in found.setdefault(each.process, []):
                found[each.process].append(each.switches)
        return found

    def methods(self) -> list[Method]:
        return list({each.id: each for plan in self.plans for _, each in plan.pairs}.values())

    def method_versions(self, method: Method, defaults: dict[str, Any]) -> list[Method]:
        """Those with this name, path and settings that may be reused, the latest first.

        A setting that did not exist yet counts as its default.
        """
        versions: dict[str, Method] = {}
        for plan in self._since_forced(method.name):
            for each in plan.methods:
                is_namesake = (each.name, each.path) == (method.name, method.path) and each.code
                if is_namesake and digest(defaults | each.settings) == digest(method.settings):
                    versions.setdefault(each.id, each)
        return list(versions.values())

    def new_version(self, name: str, source: str) -> str:
        """Unlike any stored one, but the same for runs that start together with the same code."""
        codes = {each.code for plan in self.plans for each in plan.methods if each.name == name}
        codes |= {each.code for each in self.scenarios.values() if each.process == name}
        return digest(source, sorted(codes - {""}))[:12]

    def _since_forced(self, name: str) -> Iterator[Plan]:
        """The plans, latest first, back to the last run that was told to recompute `name`."""
        has_passed = False
        for plan in reversed(self.plans):
            is_forced = name in plan.config.get("recompute", ())
            if has_passed and not is_forced:
                return
            has_passed = is_forced
            yield plan

    def has_seen(self, scenario: Scenario, method: Method) -> bool:
        """Whether this pair was computed or checked with today's code and libraries."""
        return (scenario.id, scenario.source, method.id, method.source) in self._seen

    @cached_property
    def _seen(self) -> set[tuple[str, str, str, str]]:
        return {
            (scenario.id, scenario.source, method.id, method.source)
            for plan in self.plans
            if plan.config.get("recheck") != 0
            and not environment.changes(plan.environment, self._environment)
            for scenario, method in plan.pairs
        }

    def why_changed(self, stored: Scenario | Method, todays_source: str) -> str:
        """A sentence on what is known to differ since this version last ran."""
        last = next(
            plan for plan in reversed(self.plans) if stored in (*plan.scenarios, *plan.methods)
        )
        changes = environment.changes(last.environment, self._environment)
        if not stored.source:
            changes.insert(0, "ewsim's release, and perhaps its code")
        elif stored.source != todays_source:
            changes = [
                "its code",
                *(each for each in changes if not each.startswith("ewsim_source")),
            ]
        if changes:
            return f"What has changed: {'; '.join(changes)}."
        return "Its code is the same, so a file that it reads has changed, or it is not repeatable."

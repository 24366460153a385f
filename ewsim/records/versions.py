"""Giving each method and process of a run its version, so that no stale record is reused.

A stored version is kept if today's code gives its numbers again on a sample of its calls.
Otherwise the run starts a new version, and the old records are kept apart.
"""

from collections.abc import Sequence
from dataclasses import replace

from ewsim import scenarios
from ewsim.notices import notify
from ewsim.records.matching import Compute
from ewsim.records.rechecking import Plugins, Rechecker
from ewsim.records.store import Contents
from ewsim.study.plan import Method, Plan, Scenario, digest
from ewsim.text import counted


class Versioner:
    def __init__(
        self, plans: Sequence[Plan], stored: Contents, plugin: Plugins, compute: Compute
    ) -> None:
        self._plans, self._plugin = list(plans), plugin
        self._rechecker = Rechecker(plans, stored, plugin, compute)
        self._history = self._rechecker.history
        self._forced = plans[0].config["recompute"]
        self._trusts_all = plans[0].config["recheck"] == 0
        self._confirmed = 0  # calls
        self.mended: set[str] = set()  # ids of the methods whose stored failures may now work

    def versioned_plans(self) -> list[Plan]:
        processes = {each.process: None for plan in self._plans for each in plan.scenarios}
        codes = {process: self._version_of_process(process) for process in processes}
        self._plans = [
            replace(
                plan, scenarios=[self._as(codes[each.process], each) for each in plan.scenarios]
            )
            for plan in self._plans
        ]
        if not self._trusts_all:  # a method's records on other built-in processes are evidence too
            for process in sorted(scenarios.BUILT_IN.keys() - processes.keys()):
                for latest in self._history.process_versions(process)[:1]:
                    self._rechecker.data_difference(latest, asked=())
        methods = {method.id: method for plan in self._plans for _, method in plan.pairs}
        chosen = {key: self._version_of_method(method) for key, method in methods.items()}
        if self._confirmed:
            notify(f"checked {counted(self._confirmed, 'stored call')}: the numbers are the same")
        return [
            replace(plan, methods=[chosen.get(method.id, method) for method in plan.methods])
            for plan in self._plans
        ]

    def _version_of_process(self, process: str) -> str:
        subject, source = (
            f"the process {process}",
            self._plugin("process", process).provenance.source,
        )
        own = [each for plan in self._plans for each in plan.scenarios if each.process == process]
        versions = [] if process in self._forced else self._history.process_versions(process)
        refutation = ""
        for version in versions:
            latest = version[-1]
            if self._trusts_all:
                return latest.code
            asked = {self._as(latest.code, each).id for each in own}
            difference = self._rechecker.data_difference(version, asked)
            if difference == "" or (difference is None and latest.source == source):
                _tell_of_return(subject, refutation)
                return latest.code
            if difference and not refutation:
                why = self._history.why_changed(latest, source)
                refutation = f"no longer gives the stored data, {difference}. {why}"
        self._tell_of_new_version(process, subject, refutation)
        return self._history.new_version(process, source)

    def _as(self, code: str, scenario: Scenario) -> Scenario:
        """In that version, and as it is stored if it has only gained switches at their defaults."""
        defaults = self._plugin("process", scenario.process).defaults
        versioned = replace(scenario, code=code)
        for switches in self._history.switches_of(scenario.process):
            as_stored = replace(versioned, switches=switches)
            is_same = digest(defaults | switches) == digest(defaults | scenario.switches)
            if is_same and as_stored.id in self._history.scenarios:
                return as_stored
        return versioned

    def _version_of_method(self, method: Method) -> Method:
        pairs = [(plan, s) for plan in self._plans for s, m in plan.pairs if m.id == method.id]
        asked, reps = {scenario.id for _, scenario in pairs}, max(plan.reps for plan, _ in pairs)
        defaults = self._plugin("method", method.path).defaults
        is_forced = method.name in self._forced
        refutation = ""
        for stored in [] if is_forced else self._history.method_versions(method, defaults):
            today = replace(method, code=stored.code, settings=stored.settings)
            if self._trusts_all:
                return today
            sample = self._rechecker.sample(today, asked, reps)
            if not sample and stored.source != method.source:
                if not refutation and self._rechecker.has_calls(stored):
                    refutation = "has changed, and has no stored success here to be checked on."
                continue
            if not (difference := self._rechecker.difference(sample)):
                _tell_of_return(method.name, refutation)
                self._confirmed += len(sample)
                if reason := self._rechecker.reason_to_retry(today, asked):
                    notify(f"the failed calls of {method.name} are tried again, since {reason}")
                    self.mended.add(today.id)
                return today
            if not refutation:
                why = self._history.why_changed(stored, method.source)
                refutation = f"no longer gives the stored numbers, as in {difference}. {why}"
        self._tell_of_new_version(method.name, method.name, refutation)
        return replace(method, code=self._history.new_version(method.name, method.source))

    def _tell_of_new_version(self, name: str, subject: str, refutation: str) -> None:
        reason = "is named in `recompute`." if name in self._forced else refutation
        if reason:
            notify(f"{subject} {reason} Its old records are kept apart, and new ones computed.")


def _tell_of_return(subject: str, refutation_of_latest: str) -> None:
    if refutation_of_latest:
        notify(f"{subject} gives the numbers of an earlier version again, so those records count")

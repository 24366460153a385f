"""Computing a sample of a folder's records again, with today's code."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ewsim import methods
from ewsim.errors import InputError, one_line
from ewsim.plugins.plugin import Plugin
from ewsim.records import matching
from ewsim.records.failures import exceeded_limits
from ewsim.records.history import History
from ewsim.records.store import Contents
from ewsim.study.plan import Call, Method, Plan, Scenario
from ewsim.study.replication import Record, Replicator
from ewsim.study.signature import is_same_data

# The fewest calls of a method to compute again, and the seconds that more of them may take.
ROUTINE, AFTER_A_CHANGE = (3, 0.05), (16, 0.25)
SHARE_OF_NEW_WORK = 0.05  # adds to those seconds, since new records must not join stale ones
MOST_SECONDS, MOST_CALLS = 60.0, 120
FEWEST_DATA_SETS = 40
FAILURES = 4  # of each method, that are tried again

Plugins = Callable[[str, str], Plugin]  # today's code, by kind and path
Scenarios = dict[str, Scenario]  # by id


class Rechecker:
    """Processes come first: a method is checked on the scenarios that still give their data."""

    def __init__(
        self, plans: Sequence[Plan], stored: Contents, plugin: Plugins, compute: matching.Compute
    ) -> None:
        self.history = History(stored.plans, plans[-1].environment)
        self._stored, self._plugin, self._compute = stored, plugin, compute
        self._count = plans[0].config["recheck"]
        self._importable = {method.path for plan in plans for method in plan.methods}
        self._sound: Scenarios = {}
        self._answers: dict[tuple[str, str, int, int], list[Record]] = {}

    def data_difference(self, version: Sequence[Scenario], asked: Collection[str]) -> str | None:
        """Empty if a process's version gives its data again, and None if it has none stored."""
        plugin = self._plugin("process", version[0].process)
        source, packed = plugin.provenance.source, plugin.packed
        today = {each.id: replace(each, source=source, packed=packed) for each in version}
        calls = self._stored.calls[self._stored.calls["scenario"].isin(today)]
        is_signed = calls["data_signature"].notna()
        unsigned = today.keys() - set(calls["scenario"][is_signed].unique())
        data_sets = calls[is_signed | calls["scenario"].isin(unsigned)].drop_duplicates(
            ["scenario", "rep"]
        )
        count = max(len(today), FEWEST_DATA_SETS)
        replicator, sound = Replicator(), {}
        for row in matching.spread_sample(data_sets, count, self.history.generator()).itertuples():
            scenario = today[row.scenario]
            try:
                fresh = replicator.signature(scenario, row.rep)
            except Exception as error:
                if scenario.id in asked:
                    return f"replication {row.rep} of {scenario} now fails with {one_line(error)}"
                continue  # such as one on a file that has gone
            if not is_same_data(row.data_signature, fresh):
                return f"as in replication {row.rep} of {scenario}"
            sound[scenario.id] = scenario
        if not sound:
            return None
        doubtful = {key: each for key, each in sound.items() if key in unsigned}
        if doubtful and (difference := self._difference_of_all_methods(doubtful)):
            return f"or else all its methods have changed, as in {difference}"
        self._sound |= sound
        return ""

    def _difference_of_all_methods(self, scenarios: Scenarios) -> str:
        """Format 1 has no signatures. There, the data stand if any method's numbers do."""
        difference = ""
        for stored in self.history.methods():
            if stored.path not in {*self._importable, *methods.BUILT_IN}:
                continue  # other code that a folder names is not this run's to import
            plugin = self._plugin("method", stored.path)
            try:
                plugin.build(stored.settings)
            except InputError:
                continue
            today = replace(stored, source=plugin.provenance.source, packed=plugin.packed)
            sample = self._sample(today, scenarios, reps=0)
            if sample and not (difference := self.difference(sample)):
                break
        return difference

    def sample(self, method: Method, asked: Collection[str], reps: int) -> list[Call]:
        """Stored successes, from the scenarios that the run asks for and from the others."""
        own = {key: each for key, each in self._sound.items() if key in asked}
        others = {key: each for key, each in self._sound.items() if key not in asked}
        return self._sample(method, own, reps) + self._sample(method, others, reps=0)

    def _sample(self, method: Method, scenarios: Scenarios, reps: int) -> list[Call]:
        calls = self._calls_of(method, scenarios)
        successes = calls[calls["error"].isna()]
        if successes.empty:
            return []
        count = self._count
        if count == "auto":
            to_add = reps * calls["scenario"].nunique() - len(calls)
            is_new_code = self._is_new_code(method, successes, scenarios)
            count = sample_size(successes["seconds"].mean(), to_add, is_new_code)
        return self._chosen(method, successes, count, scenarios)

    def difference(self, sample: Sequence[Call]) -> str:
        stored = matching.records_of(sample, self._stored.records)
        return matching.compare(stored, self._remembered).difference

    def has_calls(self, method: Method) -> bool:
        return bool((self._stored.calls["variant"] == method.id).any())

    def reason_to_retry(self, method: Method, asked: Collection[str]) -> str:
        """An edit, or a file that has turned up, may change only the calls that failed."""
        calls = self._calls_of(method, self._sound.keys() & asked)
        failures = calls[calls["error"].notna() & exceeded_limits(calls["error"]).isna()]
        if failures.empty:
            return ""
        if self._is_new_code(method, failures, self._sound):
            return "its code or a library has changed"
        answers = self._remembered(self._chosen(method, failures, FAILURES, self._sound))
        return "" if all(records[0].error for records in answers) else "some of them now work"

    def _calls_of(self, method: Method, scenarios: Collection[str]) -> pd.DataFrame:
        calls = self._stored.calls
        return calls[(calls["variant"] == method.id) & calls["scenario"].isin(scenarios)]

    def _is_new_code(self, method: Method, calls: pd.DataFrame, scenarios: Scenarios) -> bool:
        stored = (scenarios[key] for key in calls["scenario"].unique())
        return not all(self.history.has_seen(scenario, method) for scenario in stored)

    def _chosen(
        self, method: Method, calls: pd.DataFrame, count: int, scenarios: Scenarios
    ) -> list[Call]:
        rows = matching.spread_sample(calls, count, self.history.generator()).itertuples()
        return [Call(scenarios[row.scenario], method, int(row.rep)) for row in rows]

    def _remembered(self, calls: Sequence[Call]) -> list[list[Record]]:
        """Today's answer to a call serves for every stored version."""
        keys = [(c.scenario.id, replace(c.method, code="").id, c.rep, c.nudge) for c in calls]
        new = {key: call for key, call in zip(keys, calls, strict=True) if key not in self._answers}
        self._answers |= zip(new, self._compute(list(new.values())), strict=True)
        return [self._answers[key] for key in keys]


def sample_size(seconds_a_call: float, calls_to_add: int, is_new_code: bool) -> int:
    fewest, seconds = AFTER_A_CHANGE if is_new_code else ROUTINE
    seconds += SHARE_OF_NEW_WORK * max(calls_to_add, 0) * seconds_a_call
    affordable = min(seconds, MOST_SECONDS) / (seconds_a_call + 0.002)  # with drawing the data
    return int(np.clip(affordable, fewest, MOST_CALLS))

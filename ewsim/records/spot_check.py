"""Computing a few stored calls again, to notice a changed data file, library or release."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewsim.errors import InputError, one_line
from ewsim.notices import notify
from ewsim.plugins.plugin import Plugin
from ewsim.records import verify
from ewsim.records.store import StoredRecords, exceeded_limits, positions_by
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Call, Method, Scenario
from ewsim.simulation.replication import Record, Replicator, is_same_data

SECONDS, FEWEST_CALLS, MOST_CALLS = 0.5, 3, 100  # for each method, with recheck=auto
FAILURES = 4  # of each method, that are tried again
FEWEST_DATA_SETS = 40  # of each process, and at least one of each scenario


class Finding(NamedTuple):
    """How many stored results a check could compare, and the first difference."""

    compared: int
    difference: str = ""  # as a sentence without its subject
    among: int = 0  # the stored calls of a method
    faulty: frozenset[str] = frozenset()  # ids of the scenarios or methods that now fail
    mended: frozenset[str] = frozenset()  # ids of the methods whose failures now work


class SpotCheck:
    """Compares a sample of the stored calls and data sets with what today's code gives.

    One that fails today does not count as a difference, since the fault may pass.
    """

    def __init__(self, stored: StoredRecords, recheck: int | str, compute: verify.Compute) -> None:
        self._stored, self._recheck, self._compute = stored, recheck, compute
        self._by_variant = positions_by(stored.records, ["variant"])
        self._rng = np.random.default_rng(len(stored.records))  # other calls after a top-up

    def of_process(self, parts: Iterable[Scenario], plugin: Plugin) -> Finding:
        """Draw some data sets of these scenarios again."""
        scenarios = with_todays_code(parts, plugin)
        calls = self._stored.calls
        own = calls[calls["scenario"].isin(scenarios)]
        own = own.sort_values("data_signature").drop_duplicates(["scenario", "rep"])  # signed first
        sample = verify.spread_sample(own, max(len(scenarios), FEWEST_DATA_SETS), self._rng)
        replicator, compared, faulty = Replicator(), 0, set[str]()
        for row in sample.itertuples():
            scenario = scenarios[row.scenario]
            try:
                signature = replicator.signature(scenario, row.rep)
            except (Exception, SystemExit) as error:
                if not faulty:
                    _report_fault(f"the process {scenario.process} at {scenario}", one_line(error))
                faulty.add(scenario.id)
                continue
            compared += not np.isnan(row.data_signature)  # format 1 has none
            if not is_same_data(row.data_signature, signature):
                where = (
                    f"of {len(sample):,} of {len(own):,} data sets differs in replication {row.rep}"
                )
                return Finding(
                    compared,
                    f"no longer gives the stored data: a spot check {where} of {scenario}.",
                )
        return Finding(compared, faulty=frozenset(faulty))

    def of_method(
        self,
        parts: Iterable[Method],
        plugin: IsolatedPlugin,
        scenarios: Mapping[str, Scenario],
        asked: Set[str],
    ) -> Finding:
        """Make some calls of a method again, on sound scenarios, and first on those `asked` for."""
        variants = with_todays_code(parts, plugin)
        positions = [self._by_variant.get((key,), np.empty(0, int)) for key in variants]
        records = self._stored.records.iloc[np.concatenate(positions)]
        calls = records.drop_duplicates(["scenario", "variant", "rep"])
        sample = [
            Call(scenarios[row.scenario], variants[row.variant], int(row.rep))
            for row in self._sample(calls[calls["scenario"].isin(scenarios)], asked).itertuples()
            if _builds(plugin, variants[row.variant])
        ]
        comparable, faults, is_mended = [], [], False
        for stored, fresh in zip(
            verify.records_of(sample, records), self._compute(sample), strict=True
        ):
            before, now = _rows_with_answers(stored.records), _rows_with_answers(fresh)
            if fresh[0].error and before - now:
                faults.append(fresh[0].error)
            elif stored.records[0].error and now - before:
                is_mended = True
            elif before:
                comparable.append((stored, fresh))
        name = next(iter(variants.values())).name
        if difference := verify.compare(comparable, self._compute).difference:
            where = f"of {len(sample):,} of {len(calls):,} calls differs in {difference}"
            return Finding(
                len(comparable), f"no longer gives the stored numbers: a spot check {where}."
            )
        if faults:
            _report_fault(
                f"{name}, in {len(faults)} of the {len(sample)} calls checked,", faults[0]
            )
        if is_mended:
            notify(f"the failed calls of {name} are tried again, since some of them now work")
        return Finding(
            len(comparable),
            among=len(calls),
            mended=frozenset(variants if is_mended else ()),
            faulty=frozenset(variants if faults else ()),
        )

    def _sample(self, calls: pd.DataFrame, asked: Set[str]) -> pd.DataFrame:
        """Choose calls that worked, in the run's own scenarios if possible, and a few failures."""
        is_asked, has_answer = calls["scenario"].isin(asked), calls["label"].notna()
        answered = calls[has_answer & is_asked if (has_answer & is_asked).any() else has_answer]
        failed = calls[is_asked & calls["error"].notna() & exceeded_limits(calls["error"]).isna()]
        affordable = SECONDS / (float(answered["seconds"].mean()) + 0.002) if len(answered) else 0
        count = int(
            np.clip(affordable, FEWEST_CALLS, MOST_CALLS)
            if self._recheck == "auto"
            else self._recheck
        )
        samples = [verify.spread_sample(answered, count, self._rng)]
        samples += [verify.spread_sample(failed, FAILURES, self._rng)]
        return pd.concat(samples).drop_duplicates(["scenario", "variant", "rep"])


def with_todays_code(parts: Iterable[Any], plugin: Plugin) -> dict[str, Any]:
    """Return stored scenarios or methods by their ids, for a worker to run as they are now."""
    today = {"fingerprint": plugin.provenance.fingerprint, "packed": plugin.packed}
    moved = {"path": plugin.path} if plugin.kind == "method" else {}
    return {each.id: replace(each, **today, **moved) for each in parts}


def _builds(plugin: IsolatedPlugin, method: Method) -> bool:
    """Whether today's code still accepts the stored settings."""
    try:
        plugin.build_method(method.name, method.settings)
    except InputError:
        return False
    return True


def _rows_with_answers(records: Sequence[Record]) -> set[tuple[str | None, str | None]]:
    return {(record.target, record.label) for record in records if not record.error}


def _report_fault(subject: str, error: str) -> None:
    notify(
        f"warning: {subject} now fails where it worked ({error}). Its stored records still count."
    )

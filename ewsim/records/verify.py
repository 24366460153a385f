"""Checking stored records against the code that is installed now."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ewsim.errors import require
from ewsim.records import matching, saved_code, store
from ewsim.records.current import CurrentRecords
from ewsim.records.matching import TOLERANCE, Compute, records_of
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Replicator
from ewsim.simulation.seeds import stream_signature

# Formats 1 and 2 took an infinite end for a failure.
_UNREPEATABLE = "Timeout:|WorkerDied:|InputError: the (?:lower|upper) is NaN or infinite"


@dataclass
class Check:
    """What a check has found to differ, what it has compared, and what it could not compare."""

    differences: list[str] = field(default_factory=list)
    compared: list[str] = field(default_factory=list)  # sentences that hold if nothing differs
    left_out: list[str] = field(default_factory=list)
    calls: int = 0
    nudged: int = 0  # calls that matched only on nudged data

    def add(self, match: matching.Match) -> None:
        self.nudged += match.nudged
        if match.difference:
            self.differences.append(match.difference)


def repeatable_calls(current: CurrentRecords) -> pd.DataFrame:
    """Return the calls other than those that timed out, crashed, or broke a former rule."""
    calls = current.calls
    return calls[~calls["error"].astype(str).str.match(_UNREPEATABLE, na=False)]


def random_sample(current: CurrentRecords, per_method: int, seed: int) -> pd.DataFrame:
    """Choose so many repeatable calls of each method."""
    calls, rng = repeatable_calls(current), np.random.default_rng(seed)
    by_method = calls.astype({"variant": str}).groupby("variant")
    return pd.concat(
        [calls[:0], *(matching.spread_sample(c, per_method, rng) for _, c in by_method)]
    )


def check_calls(
    current: CurrentRecords,
    sample: pd.DataFrame,
    afterwards: Callable[[Replicator], None] = lambda _: None,
) -> Check:
    """Make the sampled calls again in this process, and compare them with their records."""
    _require_same_random_numbers(current)
    check = Check(calls=len(sample))
    for variables, own in saved_code.by_variables(current):
        with saved_code.with_variables(variables), threadpool_limits(1):
            replicator = Replicator()
            for calls in _by_method(own, sample):
                fresh = replicator.run_all(calls)
                pairs = zip(records_of(calls, own.records), fresh, strict=True)
                check.add(matching.compare(pairs, replicator.run_all))
            afterwards(replicator)
    return check


def compare_rerun(
    check: Check, current: CurrentRecords, again: pd.DataFrame, compute: Compute
) -> None:
    """Compare every repeatable call with its records in `again`."""
    suspects = _unequal_calls(current.records, again).merge(_keys(repeatable_calls(current)))
    for calls in _by_method(current, suspects):
        fresh = (each.records for each in records_of(calls, again))
        pairs = zip(records_of(calls, current.records), fresh, strict=True)
        check.add(matching.compare(pairs, compute))
    check.calls += len(repeatable_calls(current))


def _unequal_calls(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Return the calls whose records are not exactly the same in both."""
    columns = [*store.CALL, "target", "label", "coordinate", *store.NUMBERS, *store.FLAGS]
    if first["region_width"].isna().all():
        columns = [name for name in columns if name not in store.OF_WHOLE_REGION]
    both = pd.concat([_as_hashes(each, columns) for each in (first, second)])
    return both[~both.duplicated(keep=False)][store.CALL].drop_duplicates()


def _as_hashes(records: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    comparable = records[columns].astype(dict.fromkeys(["coordinate", *store.FLAGS], float))
    return _keys(records).assign(hash=pd.util.hash_pandas_object(comparable, index=False))


def _keys(records: pd.DataFrame) -> pd.DataFrame:
    return records[store.CALL].astype(dict.fromkeys(store.PAIR, object))


def _by_method(current: CurrentRecords, rows: pd.DataFrame) -> Iterator[list[Call]]:
    """Yield the calls that the rows name, a method at a time, as far as they are current."""
    entries = {entry.key: entry for entry in current.entries}
    for _, own in _keys(rows).groupby("variant"):
        keys = (((scenario, variant), rep) for scenario, variant, rep in own.to_numpy())
        if calls := [Call(*entries[key].parts, int(rep)) for key, rep in keys if key in entries]:
            yield calls


def _require_same_random_numbers(current: CurrentRecords) -> None:
    for plan in current.plans:
        require(
            plan.environment["random_stream"] == stream_signature(),
            "cannot verify: this NumPy draws other random numbers than the one that made the "
            f"records; install numpy=={plan.environment['numpy']}",
        )


def inconsistent_records(current: CurrentRecords) -> Iterator[str]:
    """Describe each record whose `covered` contradicts its own interval and truth."""
    records = current.records[current.records["error"].isna()]
    lengths = (records["upper"] - records["lower"]).replace(np.inf, 0)
    slack = TOLERANCE * lengths + 1e-10 * records["truth"].abs()
    margin = np.minimum(records["truth"] - records["lower"], records["upper"] - records["truth"])
    keys = [records[name] for name in ("scenario", "variant", "rep", "target", "label")]
    is_interval = records["coordinate"].groupby(keys, observed=True).transform("size") == 1
    covered = records["covered"].astype(bool)
    is_wrong = (covered & (margin < -slack)) | (~covered & is_interval & (margin > slack))
    entries = {entry.key: entry for entry in current.entries}
    for row in records[is_wrong].itertuples():
        call = Call(*entries[row.scenario, row.variant].parts, int(row.rep))
        yield f"{call}: {row.label} has covered={row.covered}, against its own interval"

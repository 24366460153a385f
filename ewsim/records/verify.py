"""Checking stored records against the code that is installed now."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ewsim.errors import require
from ewsim.records import matching, store
from ewsim.records.current import CurrentRecords
from ewsim.records.matching import TOLERANCE, Compute, records_of
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Record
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


def check_calls(current: CurrentRecords, sample: pd.DataFrame, compute: Compute) -> Check:
    """Make the sampled calls again, and compare them with their records."""
    _require_same_random_numbers(current)
    return _compared(current, sample, compute, compute, len(sample))


def compare_rerun(current: CurrentRecords, again: pd.DataFrame, compute: Compute) -> Check:
    """Compare every repeatable call with its records in `again`."""

    def look_up(calls: Sequence[Call]) -> list[list[Record]]:
        return [each.records for each in records_of(calls, again)]

    repeatable = repeatable_calls(current)
    suspects = _unequal_calls(current.records, again).merge(_keys(repeatable))
    return _compared(current, suspects, look_up, compute, len(repeatable))


def _compared(
    current: CurrentRecords, rows: pd.DataFrame, fresh: Compute, compute: Compute, count: int
) -> Check:
    """Compare these calls with their `fresh` records, up to the first difference of each method."""
    check, entries = Check(calls=count), {entry.key: entry for entry in current.entries}
    for _, own in _keys(rows).groupby("variant"):
        calls = [Call(*entries[s, m].parts, int(rep)) for s, m, rep in own.to_numpy()]
        pairs = zip(records_of(calls, current.records), fresh(calls), strict=True)
        match = matching.compare(pairs, compute)
        check.nudged += match.nudged
        check.differences += filter(None, [match.difference])
    return check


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

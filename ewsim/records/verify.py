"""Comparing stored records with those that the code gives now."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ewsim.errors import require
from ewsim.records import store
from ewsim.records.current import CurrentRecords
from ewsim.records.store import CALL, FLAGS, NUMBERS, OF_WHOLE_REGION, PAIR, belongs_to
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import WHY_OTHER_DATA, Record, is_same_data
from ewsim.simulation.seeds import stream_signature

TOLERANCE = 1e-6  # of the interval's length
NUDGES = 12
Compute = Callable[[Sequence[Call]], list[list[Record]]]  # the records of each call, in order
# Formats 1 and 2 took an infinite end for a failure.
_UNREPEATABLE = "Timeout:|WorkerDied:|InputError: the (?:lower|upper) is NaN or infinite"


class StoredCall(NamedTuple):
    call: Call
    records: list[Record]


class Match(NamedTuple):
    """The outcome of comparing a sample of calls."""

    difference: str  # the first one, or empty
    nudged: int  # calls that matched only on nudged data


def spread_sample(calls: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Choose calls at random, taking no scenario again before all have had a turn."""
    in_order = calls.astype(dict.fromkeys(PAIR, str)).sort_values(CALL)
    shuffled = in_order.sample(frac=1, random_state=rng)
    turn = shuffled.groupby("scenario").cumcount()
    return shuffled.loc[turn.sort_values(kind="stable").index[:count]]


def records_of(calls: Sequence[Call], records: pd.DataFrame) -> list[StoredCall]:
    """Look up the stored records of each call."""
    keys = [(call.scenario.id, call.method.id, call.rep) for call in calls]
    own = records[records["rep"].isin({call.rep for call in calls})]
    own = own[belongs_to(own, (key[:2] for key in keys))].astype(object)
    by_call = defaultdict(list)
    for row in own.where(own.notna(), None).to_dict("records"):
        by_call[tuple(row[name] for name in CALL)].append(Record(**row))
    return [StoredCall(call, by_call[key]) for call, key in zip(calls, keys, strict=True)]


def compare(sample: Iterable[tuple[StoredCall, list[Record]]], compute: Compute) -> Match:
    """Hold each stored call against its fresh records, up to the first that differs.

    A chain's move or a cross-validated choice can hinge on the last bits of a sum, which differ
    between machines. So a mismatch is tried again on data nudged by rounding-sized amounts. The
    record passes only if one of those runs gives its numbers.
    """
    nudged = 0
    for (call, stored), fresh in sample:
        if not (found := difference(stored, fresh)):
            continue
        if fresh and not is_same_data(
            *(_number(own[0], "data_signature") for own in (stored, fresh))
        ):
            return Match(f"{call}: the process now draws other data. {WHY_OTHER_DATA}", nudged)
        seeds = () if not fresh or fresh[0].error else range(1, NUDGES + 1)
        retries = [call._replace(nudge=seed) for seed in seeds]
        if all(difference(stored, records) for records in compute(retries)):
            return Match(f"{call}: {found}", nudged)
        nudged += 1
    return Match("", nudged)


def difference(stored: list[Record], fresh: list[Record]) -> str:
    """Describe the first difference between two sets of records of a call, or return ''."""
    if not fresh:  # the rerun has given up on the method
        return "" if stored[0].label is None else "it was not made again, since all others failed"
    if fresh[0].error and not stored[0].error:
        return f"it now fails with {fresh[0].error}"
    if stored[0].error and not fresh[0].error:
        return "it is stored as failed, but works"
    old = {(row.target, row.label, row.coordinate): row for row in stored}
    new = {(row.target, row.label, row.coordinate): row for row in fresh}
    if old.keys() != new.keys() or len(stored) != len(fresh):
        return "the stored regions are not those that the method returns"
    for key, row in old.items():
        length = _finite_length(row)
        for name in [*NUMBERS, *FLAGS]:
            was, now = _number(row, name), _number(new[key], name)
            if name in OF_WHOLE_REGION and math.isnan(was):
                continue
            slack = 0.0 if name in FLAGS else TOLERANCE * length
            are_absent = math.isnan(was) and math.isnan(now)
            if not (are_absent or math.isclose(was, now, rel_tol=1e-9, abs_tol=slack)):
                return f"{name} of {row.label} is stored as {was:.9g}, but comes out as {now:.9g}"
    return ""


def _finite_length(record: Record) -> float:
    """Return the interval's length, with the estimate in place of an infinite end."""
    if record.error:
        return 0.0
    values = [_number(record, name) for name in ("lower", "estimate", "upper")]
    finite = list(filter(math.isfinite, values))
    return max(finite) - min(finite)


def _number(record: Record, name: str) -> float:
    value = getattr(record, name)
    return math.nan if value is None else float(value)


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
    return pd.concat([calls[:0], *(spread_sample(c, per_method, rng) for _, c in by_method)])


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
        match = compare(pairs, compute)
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

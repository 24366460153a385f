"""Comparing stored records with freshly computed ones, for the spot check and `ewsim verify`."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ewsim.records.store import CALL, FLAGS, NUMBERS, OF_WHOLE_REGION, PAIR, belongs_to
from ewsim.simulation.data_signature import WHY_OTHER_DATA, is_same_data
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Record

TOLERANCE = 1e-6  # of the interval's length
NUDGES = 12
Compute = Callable[[Sequence[Call]], list[list[Record]]]  # the records of each call, in order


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

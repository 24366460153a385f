"""Checking stored records against the code that is installed now."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ewsim.errors import require
from ewsim.records.current import CurrentRecords, Entry
from ewsim.records.matching import TOLERANCE, compare, records_of, spread_sample
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Record, Replicator
from ewsim.simulation.seeds import stream_signature


class Recomputed(NamedTuple):
    calls: int
    nudged: int  # calls that matched only on nudged data
    differences: list[str]  # the first of each method


def recompute_sample(current: CurrentRecords, per_method: int, seed: int) -> Recomputed:
    """Compute `per_method` random calls of each method again, and compare them with the records.

    Calls that timed out or killed their worker are left out.
    """
    _require_same_random_numbers(current)
    replicator, rng = Replicator(), np.random.default_rng(seed)

    def compute(calls: Sequence[Call]) -> list[list[Record]]:
        for call in calls:  # missing code is no mere difference
            replicator.load(call.scenario)
            replicator.load(call.method)
        return list(map(replicator.run_or_fail, calls))

    entries, calls = {entry.key: entry for entry in current.entries}, current.calls
    calls = calls[~calls["error"].astype(str).str.match("Timeout:|WorkerDied:", na=False)]
    count, nudged, differences = 0, 0, []
    with threadpool_limits(1):
        for _, own in calls.astype({"variant": str}).groupby("variant"):
            rows = spread_sample(own, per_method, rng).itertuples()
            sample = [_call(entries[row.scenario, row.variant], row.rep) for row in rows]
            match = compare(
                zip(records_of(sample, current.records), compute(sample), strict=True), compute
            )
            count, nudged = count + len(sample), nudged + match.nudged
            if match.difference:
                differences.append(match.difference)
    return Recomputed(count, nudged, differences)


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
        call = _call(entries[row.scenario, row.variant], row.rep)
        yield f"{call}: {row.label} has covered={row.covered}, against its own interval"


def _call(entry: Entry, rep: int) -> Call:
    return Call(entry.scenario, entry.method, int(rep))

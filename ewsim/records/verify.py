"""Checking stored records against the code that is installed now."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ewsim.errors import require
from ewsim.records.matching import TOLERANCE, compare, records_of, spread_sample
from ewsim.records.results import Results
from ewsim.records.selection import Entry
from ewsim.study.plan import Call
from ewsim.study.replication import Record, Replicator
from ewsim.study.seeds import stream_signature


class Recomputed(NamedTuple):
    calls: int
    nudged: int  # calls that matched only on nudged data
    differences: list[str]  # the first of each method


def recompute_sample(results: Results, per_method: int, seed: int) -> Recomputed:
    """Calls that timed out or killed their worker are not repeated."""
    _require_same_random_numbers(results)
    replicator, rng = Replicator(), np.random.default_rng(seed)

    def compute(calls: Sequence[Call]) -> list[list[Record]]:
        for call in calls:  # missing code is no mere difference
            replicator.load(call.scenario)
            replicator.load(call.method)
        return list(map(replicator.run_or_fail, calls))

    entries, calls = {entry.key: entry for entry in results.entries}, results.calls
    calls = calls[~calls["error"].astype(str).str.match("Timeout:|WorkerDied:", na=False)]
    count, nudged, differences = 0, 0, []
    with threadpool_limits(1):
        for _, own in calls.astype({"variant": str}).groupby("variant"):
            rows = spread_sample(own, per_method, rng).itertuples()
            sample = [_call(entries[row.scenario, row.variant], row.rep) for row in rows]
            outcome = compare(
                zip(records_of(sample, results.records), compute(sample), strict=True), compute
            )
            count, nudged = count + len(sample), nudged + outcome.nudged
            if outcome.difference:
                differences.append(outcome.difference)
    return Recomputed(count, nudged, differences)


def _require_same_random_numbers(results: Results) -> None:
    for plan in results.plans:
        require(
            plan.environment["random_stream"] == stream_signature(),
            "cannot verify: this NumPy draws other random numbers than the one that made the "
            f"records; install numpy=={plan.environment['numpy']}",
        )


def inconsistent_records(results: Results) -> Iterator[str]:
    """Among all records, those whose verdict on coverage contradicts their own numbers."""
    records = results.records[results.records["error"].isna()]
    lengths = (records["upper"] - records["lower"]).replace(np.inf, 0)
    slack = TOLERANCE * lengths + 1e-10 * records["truth"].abs()
    margin = np.minimum(records["truth"] - records["lower"], records["upper"] - records["truth"])
    keys = [records[name] for name in ("scenario", "variant", "rep", "target", "label")]
    is_interval = records["coordinate"].groupby(keys, observed=True).transform("size") == 1
    covered = records["covered"].astype(bool)
    is_wrong = (covered & (margin < -slack)) | (~covered & is_interval & (margin > slack))
    entries = {entry.key: entry for entry in results.entries}
    for row in records[is_wrong].itertuples():
        call = _call(entries[row.scenario, row.variant], row.rep)
        yield f"{call}: {row.label} has covered={row.covered}, against its own interval"


def _call(entry: Entry, rep: int) -> Call:
    return Call(entry.scenario, entry.method, int(rep))

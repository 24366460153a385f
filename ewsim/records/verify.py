"""Checking stored records against the code that is installed now."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ewsim.errors import require
from ewsim.records.results import Entry, Results
from ewsim.records.store import CALL, NUMBERS
from ewsim.study.plan import Call
from ewsim.study.replication import Record, Replicator
from ewsim.study.seeds import stream_signature

TOLERANCE = 1e-6  # of the interval's length
NUDGE = 1e-14  # relative; the size of the rounding differences between machines
NUDGES = 12


class Recomputed(NamedTuple):
    calls: int
    nudged: int  # calls that matched only on nudged data
    differences: list[str]


def recompute_sample(results: Results, per_method: int, seed: int) -> Recomputed:
    _require_same_random_numbers(results)
    replicator, chosen = Replicator(), _sampled_calls(results, per_method, seed)
    nudged, differences, refuted = 0, [], set()
    with threadpool_limits(1):
        for call, stored in chosen:
            if call.method.id not in refuted:  # a mismatch is slow, and one a method settles it
                difference, needed_nudge = _recompute(call, stored, replicator)
                nudged += needed_nudge
                if difference:
                    differences.append(difference)
                    refuted.add(call.method.id)
    return Recomputed(len(chosen), nudged, differences)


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
    slack = TOLERANCE * (records["upper"] - records["lower"]) + 1e-10 * records["truth"].abs()
    margin = np.minimum(records["truth"] - records["lower"], records["upper"] - records["truth"])
    keys = [records[name] for name in ("scenario", "variant", "rep", "target", "label")]
    is_interval = records["coordinate"].groupby(keys, observed=True).transform("size") == 1
    covered = records["covered"].astype(bool)
    is_wrong = (covered & (margin < -slack)) | (~covered & is_interval & (margin > slack))
    entries = {entry.key: entry for entry in results.entries}
    for row in records[is_wrong].itertuples():
        call = _call(entries[row.scenario, row.variant], row.rep)
        yield f"{call}: {row.label} has covered={row.covered}, against its own interval"


def _sampled_calls(results: Results, per_method: int, seed: int) -> list[tuple[Call, pd.DataFrame]]:
    """A random choice of each method's calls, spread over its scenarios, with their records.

    Calls that timed out or killed their worker are not repeated.
    """
    entries, calls = {entry.key: entry for entry in results.entries}, results.calls
    calls = calls[~calls["error"].astype(str).str.match("Timeout:|WorkerDied:", na=False)]
    calls = calls.astype({"scenario": str, "variant": str}).sort_values(CALL)
    calls = calls.sample(frac=1, random_state=np.random.default_rng(seed))
    turn = calls.groupby(["scenario", "variant"]).cumcount()
    chosen = calls.loc[turn.sort_values(kind="stable").index].groupby("variant").head(per_method)
    records = results.records.merge(chosen[CALL]).groupby(CALL, observed=True)
    return [(_call(entries[key[:2]], key[2]), stored) for key, stored in records]


def _recompute(call: Call, stored: pd.DataFrame, replicator: Replicator) -> tuple[str, bool]:
    """How the stored call differs from a new one, if it does; and whether it needed a nudge.

    A chain's move or a cross-validated choice can hinge on the last bits of a sum, which differ
    between machines. So a mismatch is tried again on data nudged by rounding-sized amounts. The
    record passes only if one of those runs gives its numbers.
    """
    for part in (call.scenario, call.method):  # missing or changed code is no mere difference
        replicator.load(part)
    difference = _difference(stored, replicator.run_or_fail(call))
    if not difference:
        return "", False
    rng = np.random.default_rng(0)
    for _ in range(NUDGES):
        data, truth = replicator.sample(call.scenario, call.rep)
        parts = {name: getattr(data, name) for name in ("y", "x", "z")}
        nudged = {k: v * (1 + NUDGE * rng.standard_normal(v.shape)) for k, v in parts.items()}
        if not _difference(stored, replicator.run_or_fail(call, (replace(data, **nudged), truth))):
            return "", True
    return f"{call}: {difference}", False


def _call(entry: Entry, rep: int) -> Call:
    return Call(entry.scenario, entry.method, int(rep))


def _difference(stored: pd.DataFrame, fresh: list[Record]) -> str:
    old_error, new_error = stored["error"].iloc[0], fresh[0].error
    if pd.notna(old_error) or new_error:
        if pd.notna(old_error) and new_error:
            return ""
        return (
            f"it now fails with {new_error}" if new_error else "it is stored as failed, but works"
        )
    old = {(row.target, row.label, row.coordinate): row for row in stored.itertuples()}
    new = {(row.target, row.label, row.coordinate): row for row in fresh}
    if old.keys() != new.keys() or len(stored) != len(fresh):
        return "the stored regions are not those that the method returns"
    for key, row in old.items():
        for name in [*NUMBERS, "covered"]:
            was, now = np.array([getattr(row, name), getattr(new[key], name)], float)
            slack = 0.0 if name == "covered" else TOLERANCE * abs(row.upper - row.lower)
            if not np.isclose(was, now, rtol=1e-9, atol=slack, equal_nan=True):
                return f"{name} of {row.label} is stored as {was:.9g}, but comes out as {now:.9g}"
    return ""

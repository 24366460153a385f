"""Taking the calls that a run lacks from another folder, which is only read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewsim.config.schema import RunConfig
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.records import store
from ewsim.records.current import borrowed_counts
from ewsim.records.staleness import Versions
from ewsim.runner.missing import MissingCalls
from ewsim.simulation.plan import Grid, Plan, Scenario, digest


def sources_in(folder: Path, grids: Sequence[Grid], out: Path | None) -> list[Path]:
    """Return where to look for each grid's calls: in `folder`/READING, or else in the folder."""
    require(folder.is_dir(), f"reuse: there is no folder {folder}")
    by_reading = (folder / grid.reading for grid in grids)
    sources = list(dict.fromkeys(own if _holds_records(own) else folder for own in by_reading))
    require(all(map(_holds_records, sources)), f"reuse: {folder} holds no records")
    is_inside = out and out.resolve().is_relative_to(folder.resolve())
    require(not is_inside, f"reuse never writes to {folder}, so give a folder outside it as `out`")
    return sources


def _holds_records(folder: Path) -> bool:
    return any(folder.glob("records/*.parquet"))


def trusted(missing: MissingCalls, plans: Sequence[Plan]) -> MissingCalls:
    """Leave out the methods and processes whose records a folder has ever set aside for good.

    Another folder may hold the very same records, and a second spot check may miss their flaw.
    """
    names = {name for plan in plans for name, _ in plan.discarded}
    names.update(name for plan in plans for name in plan.config.get("recompute", ()))
    if refused := names & {part.name for pair in missing.pairs for part in pair}:
        notify(
            f"nothing is borrowed of {', '.join(sorted(refused))}, which this folder computes anew"
        )
    rows = [row for row, (s, m) in enumerate(missing.pairs) if names.isdisjoint([s.name, m.name])]
    return MissingCalls([missing.pairs[row] for row in rows], missing.is_missing[rows])


def reusable_records(
    source: Path,
    missing: MissingCalls,
    config: RunConfig,
    versions_in: Callable[[store.StoredRecords], Versions],
) -> pd.DataFrame:
    """Return the source's records of the missing calls, under the ids that this run gives them.

    `versions_in` judges stored records as if the run were made in their folder.
    """
    held, reason = _candidates(store.read(source), missing, config.timeout or np.inf)
    for path in held.damaged:
        notify(f"warning: {path} is damaged, and is left out")
    records = held.records
    if len(records):
        theirs = versions_in(held)
        for text in theirs.remarks:
            notify(f"in {source}, {text}")
        for text in theirs.reasons:
            notify(f"in {source}, {text} Its records there are not taken.")
        doubted = {
            "fail in the spot check": theirs.faulty,
            "come from a run with `keep`, which this one lacks": _kept(held.plans, config.keep),
        }
        for why, ids in doubted.items():
            if (is_doubted := records[store.PAIR].isin(ids).any(axis=1)).any():
                names = ", ".join(records["method"][is_doubted].unique())
                notify(f"in {source}, records of {names} {why}, and are not taken")
                records = records[~is_doubted]
        records = _with_own_ids(records, missing, theirs)
        reason = "its records of them are stale, or have other settings, switches or replications"
    count = len(records.drop_duplicates(store.CALL))
    outcome = f"{count:,} of the {len(missing):,} missing calls" if count else f"no calls: {reason}"
    notify(f"{source} supplies {outcome}")
    return records


def totals(
    earlier: Sequence[Plan], folder: Path, borrowed: Mapping[Path, pd.DataFrame]
) -> list[list[Any]]:
    """Count the calls that the earlier plans and this run have borrowed, as a plan holds them."""
    counts = borrowed_counts(earlier)
    for source, records in borrowed.items():
        name = str(folder.resolve().name / source.relative_to(folder))
        pairs = records.drop_duplicates(store.CALL)[store.PAIR].to_numpy()
        counts.update((name, scenario, variant) for scenario, variant in pairs)
    return [[*key, count] for key, count in counts.items()]


def _candidates(
    stored: store.StoredRecords, missing: MissingCalls, timeout: float
) -> tuple[store.StoredRecords, str]:
    """Keep only the calls that may be missing ones, or else say why there are none.

    A failed call is made anew, since its cause may have been the machine. So is one that took
    longer than this run allows.
    """
    wanted = [scenario for scenario, _ in missing.pairs]
    seeds, places = {(each.seed, each.level) for each in wanted}, set(map(_place, wanted))
    scenarios = [each for plan in stored.plans for each in plan.scenarios]
    alike = {each.id for each in scenarios if _place(each) in places}
    names = {method.name for _, method in missing.pairs}
    records = stored.records
    records = records[records["scenario"].isin(alike) & records["method"].isin(names)]
    is_unusable = records["error"].notna() | (records["seconds"] > timeout)
    errors = is_unusable.groupby([records[key] for key in store.CALL], observed=True)
    if not wanted:
        reason = "none are missing"
    elif seeds.isdisjoint((each.seed, each.level) for each in scenarios):
        reason = "it has another seed or level"
    elif not alike:
        reason = "it has none of these scenarios"
    else:
        reason = f"it has no answers of {', '.join(sorted(names))} in these scenarios"
    return replace(stored, records=records[~errors.transform("any")].reset_index(drop=True)), reason


def _kept(plans: Sequence[Plan], allowed: Sequence[str]) -> set[str]:
    """Return the ids of the versions that a run has kept, and that may so mix two of its codes."""
    parts = [(part, plan.config.get("keep", ())) for plan in plans for part in plan.parts]
    kept = {(part.name, part.version) for part, keep in parts if part.name in {*keep} - {*allowed}}
    return {part.id for part, _ in parts if (part.name, part.version) in kept}


def _place(scenario: Scenario) -> str:
    return digest(scenario.process, scenario.factors, scenario.seed, scenario.level)


def _with_own_ids(records: pd.DataFrame, missing: MissingCalls, theirs: Versions) -> pd.DataFrame:
    by_pair, reps = store.positions_by(records, store.PAIR), records["rep"].to_numpy()
    records, taken = records.astype(dict.fromkeys(store.TEXTS, object)), []
    for (scenario, method), is_missing in zip(missing.pairs, missing.is_missing, strict=True):
        rows = by_pair.get((theirs.of(scenario).id, theirs.of(method).id), np.empty(0, int))
        own = records.iloc[rows[np.isin(reps[rows], np.flatnonzero(is_missing))]]
        taken.append(own.assign(scenario=scenario.id, variant=method.id))
    return pd.concat(taken, ignore_index=True)

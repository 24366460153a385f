"""Telling the user when a run's settings take earlier records out of the tables."""

import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ewsim.records import store
from ewsim.records.current import (
    Entry,
    current_entries,
    extra_x_variance,
    shared_keys,
)
from ewsim.simulation import quirks
from ewsim.simulation.plan import Method, Plan, digest

_FOR_FORMAT_1 = " and the overrides that CHANGELOG.md gives for format 1"


def displacement_notes(plans: Sequence[Plan], stored: store.StoredRecords) -> Iterator[str]:
    """Yield a note with the overrides that bring those records back, if there are any."""
    still_shown = {
        (entry.key, str(entry.swept)) for entry in current_entries([*stored.plans, *plans])
    }
    displaced = {
        (id(entry.plan), entry.scenario.process, entry.method.id): entry
        for entry in current_entries(stored.plans)
        if (entry.key, str(entry.swept)) not in still_shown
    }
    by_swept = {digest(plan.swept): plan for plan in plans}
    by_process = {(digest(p.swept), each.process): p for p in plans for each in p.scenarios}
    restoring: dict[str, None] = {}
    more = ""
    for entry in displaced.values():
        swept = digest(entry.swept)
        if plan := by_process.get((swept, entry.scenario.process), by_swept.get(swept)):
            has_process = (swept, entry.scenario.process) in by_process
            restoring |= dict.fromkeys(_restoring(entry, plan, has_process))
            if plan.config["reading"].keys() - entry.plan.config["reading"].keys():
                more = _FOR_FORMAT_1
    if restoring and len(stored.records):
        yield (
            "this run's settings take over the summaries. The earlier records are kept: to see "
            f"them again, repeat their command with {shlex.join(restoring)}{more}"
        )


def renaming_notes(plans: Sequence[Plan], stored: store.StoredRecords) -> Iterator[str]:
    """Yield a note on each new method or process that has the code of one whose file is gone."""
    known = {(part.kind, part.name) for plan in stored.plans for part in plan.parts}
    gone = {
        (part.kind, part.fingerprint): part.name
        for plan in stored.plans
        for part in plan.parts
        if part.path in plan.sources and not Path(plan.sources[part.path]["files"][0]).exists()
    }
    new = {
        (p.kind, p.name): p for plan in plans for p in plan.parts if (p.kind, p.name) not in known
    }
    for part in new.values():
        if old := gone.get((part.kind, part.fingerprint)):
            remedy = (
                f"To keep the records, give methods=[{old}] method.{old}._target_={part.path}"
                if part.kind == "method"
                else "To keep the records, restore the name"
            )
            yield (
                f"{part.name} has the code of {old}, but a name enters the seeds, so it is "
                f"computed anew. {remedy}"
            )


def _restoring(entry: Entry, plan: Plan, has_process: bool) -> Iterator[str]:
    """Yield the overrides with which `plan` would show the entry.

    Quirks are compared only if the plan has the entry's process.
    """
    before, now = shared_keys(entry.plan), shared_keys(plan)
    yield from _differences({key: before[key] for key in ("seed", "level")}, now, "")
    if before.get("reading.name") != now.get("reading.name"):
        yield f"reading={before.get('reading.name')}"
        return
    yield from _differences(before, now, "")
    if has_process and extra_x_variance(entry.plan) != extra_x_variance(plan):
        yield f"reading.{quirks.EXTRA_X_VARIANCE}={extra_x_variance(entry.plan):g}"
    old = entry.method
    new = next((m for m in plan.parts if isinstance(m, Method) and m.name == old.name), old)
    if has_process or not quirks.is_only_difference(old, new):
        yield from _differences(old.settings, new.settings, f"method.{old.name}.")
    if old.path != new.path:
        yield f"method.{old.name}._target_={old.path}"


def _differences(before: dict[str, Any], now: dict[str, Any], prefix: str) -> Iterator[str]:
    for key, value in before.items():
        if digest(value) != digest(now.get(key)):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            yield f"{prefix}{key}={text}"

"""Telling the user when a run's settings take earlier records out of the tables."""

import json
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

from ewsim.config.hydra_session import built_in_config, changed_switches
from ewsim.records import store
from ewsim.records.current import Entry, as_points, current_entries
from ewsim.simulation.plan import Method, Plan, digest


def displacement_notes(plans: Sequence[Plan], stored: store.StoredRecords) -> Iterator[str]:
    """Yield a note with the overrides that bring those records back, if there are any."""
    every = [*stored.plans, *plans]
    still_shown = {entry.key for entry in current_entries(every)}
    displaced = {
        (id(entry.plan), entry.method.id): entry
        for entry in current_entries(as_points(every)[: len(stored.plans)])
        if entry.key not in still_shown
    }
    by_swept = {digest(plan.swept): plan for plan in as_points(every)[-len(plans) :]}
    restoring = dict.fromkeys(
        override
        for entry in displaced.values()
        if (plan := by_swept.get(digest(entry.swept)))
        for override in _restoring(entry, plan)
    )
    if restoring and len(stored.records):
        yield (
            "this run's settings take over the summaries. The earlier records are kept: to see "
            f"them again, repeat their command with {shlex.join(restoring)}"
        )


def _restoring(entry: Entry, plan: Plan) -> Iterator[str]:
    """Yield the overrides with which `plan` would show the entry."""
    before, now, old = entry.plan.config, plan.config, entry.method
    yield from _differences({key: before[key] for key in ("seed", "level")}, now, "")
    settings = old.as_written
    if before["reading"] != now["reading"]:
        yield f"reading={entry.plan.reading}"
        yield from changed_switches(before["reading"])
        if entry.plan.reading == plan.reading:
            yield from _differences(before["reading"], now["reading"], "reading.")
        written = built_in_config()["method"].get(old.path, {})
        settings = {k: v for k, v in settings.items() if "${reading." not in str(written.get(k))}
    new = next((m for m in plan.parts if isinstance(m, Method) and m.name == old.name), old)
    yield from _differences(settings, new.as_written, f"method.{old.name}.")
    if old.path != new.path:
        yield f"method.{old.name}._target_={old.path}"


def _differences(before: dict[str, Any], now: dict[str, Any], prefix: str) -> Iterator[str]:
    for key, value in before.items():
        if digest(value) != digest(now.get(key)):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            yield f"{prefix}{key}={text}"

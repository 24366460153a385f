"""Making a run the folder's latest, and saying what that takes out of its summaries."""

import json
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ewsim.errors import require
from ewsim.records import store
from ewsim.records.selection import Entry, entries_of, extra_x_variance, shared_keys, stale_versions
from ewsim.study import environment, quirks
from ewsim.study.plan import Method, Plan, digest

_FOR_THE_FIRST_RELEASE = " and the overrides that docs/reproduction.md gives for older folders"


def announce(plans: Sequence[Plan], stored: store.Contents, folder: Path) -> store.Contents:
    """Store the plans unless they add nothing, and return what the folder then holds."""

    def state(some: Sequence[Plan]) -> object:
        shown = [(each.key, each.tags, each.targets, each.reps) for each in entries_of(some)]
        sources = {(part.id, part.source) for plan in some for part in plan.parts}
        return shown, sources, stale_versions(some)

    is_known = state([*stored.plans, *plans]) == state(stored.plans)
    if is_known and not environment.changes(stored.plans[-1].environment, plans[-1].environment):
        return stored
    store.write_chunk(folder, store.described(plans), [])
    return replace(stored, plans=[*stored.plans, *plans])


def require_all_shown(plans: Sequence[Plan]) -> None:
    """No point of a sweep may displace another."""
    shown = {(entry.key, str(entry.tags)) for entry in entries_of(plans)}
    for plan in plans:
        for scenario, method in plan.pairs:
            require(
                ((scenario.id, method.id), str(plan.tags)) in shown,
                "the points of this sweep differ in seed, level, reading or the method "
                f"{method.name}, and the summary could not tell them apart: sweep that key itself",
            )


def takeover_notes(plans: Sequence[Plan], stored: store.Contents) -> Iterator[str]:
    """How to get back the summaries that these plans displace through other settings."""
    still_shown = {(entry.key, str(entry.tags)) for entry in entries_of([*stored.plans, *plans])}
    displaced = {
        (id(entry.plan), entry.scenario.process, entry.method.id): entry
        for entry in entries_of(stored.plans)
        if (entry.key, str(entry.tags)) not in still_shown
    }
    by_tags = {digest(plan.tags): plan for plan in plans}
    by_process = {(digest(p.tags), each.process): p for p in plans for each in p.scenarios}
    restoring: dict[str, None] = {}
    more = ""
    for entry in displaced.values():
        tags = digest(entry.tags)
        if plan := by_process.get((tags, entry.scenario.process), by_tags.get(tags)):
            has_process = (tags, entry.scenario.process) in by_process
            restoring |= dict.fromkeys(_restoring(entry, plan, has_process))
            if plan.config["reading"].keys() - entry.plan.config["reading"].keys():
                more = _FOR_THE_FIRST_RELEASE
    if restoring and len(stored.records):
        yield (
            "this run's settings take over the summaries. The earlier records are kept: to see "
            f"them again, repeat their command with {shlex.join(restoring)}{more}"
        )


def _restoring(entry: Entry, plan: Plan, has_process: bool) -> Iterator[str]:
    """The overrides under which `plan` would show the entry. Quirks matter only on one process."""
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

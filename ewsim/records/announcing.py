"""Making a run the folder's latest, and saying what that takes out of its summaries."""

import json
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ewsim.errors import require
from ewsim.records import store
from ewsim.records.history import History
from ewsim.records.selection import entries_of
from ewsim.study.plan import Plan, digest

_FOR_THE_FIRST_RELEASE = " and the overrides that docs/reproduction.md gives for older folders"


def announce(plans: Sequence[Plan], stored: store.Contents, folder: Path) -> store.Contents:
    """Store the plans unless they add nothing, and return what the folder then holds."""

    def shown(some: Sequence[Plan]) -> list[object]:
        return [(each.key, each.tags, each.targets, each.reps) for each in entries_of(some)]

    history = History(stored.plans, plans[-1].environment)
    is_known = all(history.has_seen(*pair) for plan in plans for pair in plan.pairs)
    if is_known and shown([*stored.plans, *plans]) == shown(stored.plans):
        return stored
    store.write_chunk(folder, plans, [])
    return replace(stored, plans=[*stored.plans, *plans])


def require_all_shown(plans: Sequence[Plan]) -> None:
    """No point of a sweep may displace another."""
    shown = {(entry.key, digest(entry.tags)) for entry in entries_of(plans)}
    for plan in plans:
        for scenario, method in plan.pairs:
            require(
                ((scenario.id, method.id), digest(plan.tags)) in shown,
                "the points of this sweep differ in seed, level, reading or the method "
                f"{method.name}, and the summary could not tell them apart: sweep that key itself",
            )


def takeover_notes(plans: Sequence[Plan], stored: store.Contents) -> Iterator[str]:
    """How to get back the summaries that these plans displace through other settings."""
    new = {digest(plan.tags): plan for plan in plans}
    old = {digest(plan.tags): plan for plan in stored.plans}
    settings_before = {
        (digest(entry.tags), entry.method.name): entry.method for entry in entries_of(stored.plans)
    }
    restoring: dict[str, None] = {}
    more = ""
    for tags in new.keys() & old.keys():
        earlier, reading = old[tags].config["reading"], new[tags].config["reading"]
        has_same_reading = earlier.items() <= reading.items()
        if reading.keys() - earlier.keys():
            more = _FOR_THE_FIRST_RELEASE
        restoring |= dict.fromkeys(_restoring_shared_keys(old[tags].config, new[tags].config))
        for _, method in new[tags].pairs:
            before = settings_before.get((tags, method.name), method)
            prefix = f"method.{method.name}."
            if has_same_reading:  # another one would explain the settings
                restoring |= dict.fromkeys(_differences(before.settings, method.settings, prefix))
            if before.path != method.path:
                restoring[f"{prefix}_target_={before.path}"] = None
    if restoring and len(stored.records):
        yield (
            "this run's settings take over the summaries. The earlier records are kept: to see "
            f"them again, repeat their command with {shlex.join(restoring)}{more}"
        )


def _restoring_shared_keys(before: dict[str, Any], now: dict[str, Any]) -> Iterator[str]:
    yield from _differences({key: before[key] for key in ("seed", "level")}, now, "")
    if before["reading"].get("name") != now["reading"].get("name"):
        yield f"reading={before['reading'].get('name')}"
    else:
        yield from _differences(before["reading"], now["reading"], "reading.")


def _differences(before: dict[str, Any], now: dict[str, Any], prefix: str) -> Iterator[str]:
    for key, value in before.items():
        if digest(value) != digest(now.get(key)):
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            yield f"{prefix}{key}={text}"

"""Which of a folder's records count. Those are the current ones, and the tables show only them.

1. The latest run decides the seed, the level and the reading.
2. Each method and process counts with the settings and the version that it last ran with.
3. A version that a run has found stale does not count.

Once a key has been swept in a folder, each of its values has a latest run of its own.
"""

import contextlib
import itertools
import json
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ewsim.errors import require
from ewsim.records import store
from ewsim.simulation import environment
from ewsim.simulation.plan import Method, Plan, Scenario, digest
from ewsim.text import as_swept, format_value


@dataclass(frozen=True)
class Entry:
    """One method on one scenario, as the tables show it."""

    scenario: Scenario
    method: Method
    targets: frozenset[str]
    plan: Plan  # the last that asked for it
    varied: frozenset[str] = frozenset()  # the factors of all the entries

    @property
    def swept(self) -> dict[str, Any]:
        return self.plan.swept

    @property
    def reps(self) -> int:
        return self.plan.reps

    @property
    def key(self) -> tuple[str, str]:
        return self.scenario.id, self.method.id

    @property
    def parts(self) -> tuple[Scenario, Method]:
        return self.scenario, self.method

    @property
    def factors(self) -> dict[str, Any]:
        own, fixed = self.scenario.factors, self.scenario.held_fixed
        return own | {k: fixed[k] for k in fixed if k in self.varied and k not in own} | self.swept

    def __str__(self) -> str:
        return " ".join([str(self.scenario), *(f"{k}={v}" for k, v in self.swept.items())])


@dataclass(frozen=True)
class CurrentRecords:
    """The records that count, with the plans and the entries that they belong to."""

    plans: list[Plan]  # those in force, oldest first
    entries: list[Entry]
    records: pd.DataFrame
    set_aside: int  # calls that are stored under other settings
    damaged: list[Path]
    borrowed: dict[str, Counter[str]]  # by the folder that `reuse` named, each method's calls

    @cached_property
    def calls(self) -> pd.DataFrame:
        """The first record of each call."""
        return self.records.drop_duplicates(store.CALL)

    @property
    def borrowing_note(self) -> str:
        """A sentence for each folder that calls were taken from."""
        return " ".join(
            f"{calls.total():,} calls, of {', '.join(sorted(calls))}, were not computed anew but "
            f'taken from the folder "{source}".'
            for source, calls in self.borrowed.items()
        )


def read_current(folder: Path) -> CurrentRecords:
    """Read a folder, and return the records that count."""
    require(folder.is_dir(), f"there is no folder {folder}")
    stored = store.read(folder)
    damaged = "".join(f"; {path} is damaged" for path in stored.damaged)
    require(stored.plans, f"{folder} holds no records; `ewsim run out=DIR` makes them{damaged}")
    return current_records(stored)


def current_records(stored: store.StoredRecords) -> CurrentRecords:
    """Select the records that count from all that are stored."""
    entries, records = current_entries(stored.plans), stored.records
    is_current = store.belongs_to(records, [entry.key for entry in entries])
    others = len(records[~is_current].drop_duplicates(store.CALL))
    current = records[is_current].sort_values("rep", kind="stable", ignore_index=True)
    plans, borrowed = plans_in_force(stored.plans), _borrowed(stored.plans, entries)
    return CurrentRecords(plans, entries, current, others, stored.damaged, borrowed)


def _borrowed(plans: Sequence[Plan], entries: Sequence[Entry]) -> dict[str, Counter[str]]:
    names = {entry.key: entry.method.name for entry in entries}
    borrowed: dict[str, Counter[str]] = defaultdict(Counter)
    for (source, scenario, variant), count in borrowed_counts(plans).items():
        if name := names.get((scenario, variant)):
            borrowed[source][name] += count
    return dict(borrowed)


def borrowed_counts(plans: Sequence[Plan]) -> Counter[tuple[str, str, str]]:
    """Count the borrowed calls by source, scenario and method. A run stores the totals so far."""
    counts: Counter[tuple[str, str, str]] = Counter()
    for plan in plans:
        counts |= Counter({tuple(key): count for *key, count in plan.borrowed})
    return counts


def current_entries(plans: Sequence[Plan]) -> list[Entry]:
    """Apply the three rules to a folder's plans, which come oldest first."""
    by_swept, stale = defaultdict(list), set_aside(plans, "stale")
    for plan in plans_in_force(plans):
        by_swept[digest(plan.swept)].append(plan)
    entries = [
        entry
        for same_swept in by_swept.values()
        for entry in _as_last_run(same_swept)
        if stale.isdisjoint((part.name, part.version) for part in entry.parts)
    ]
    varied = frozenset(name for entry in entries for name in entry.scenario.factors)
    return [replace(entry, varied=varied) for entry in entries]


def plans_in_force(plans: Sequence[Plan]) -> list[Plan]:
    """Keep the plans that have the seed, level and reading of the latest one (rule 1)."""
    plans = as_points(plans)
    latest = {digest(plan.swept): plan for plan in plans}
    return [plan for plan in plans if shared_keys(plan) == shared_keys(latest[digest(plan.swept)])]


def as_points(plans: Sequence[Plan]) -> list[Plan]:
    """Give each plan its own value of every key that others have swept, if it has one."""
    keys = dict.fromkeys(key for plan in plans for key in plan.swept)
    return [_as_a_point(plan, keys) for plan in plans]


def _as_a_point(plan: Plan, keys: Iterable[str]) -> Plan:
    found = {}
    for key in (key for key in keys if key not in plan.swept and plan.joins_sweeps):
        settings = {each.name: each.as_written for each in plan.methods}
        for tree in ({"method": settings}, plan.config):  # the value as it was typed comes last
            with contextlib.suppress(KeyError, TypeError):
                value = json.loads(json.dumps(reduce(operator.getitem, key.split("."), tree)))
                found[key] = plan.reading if key == "reading" else as_swept(value)
    return replace(plan, swept=plan.swept | found) if found else plan


def set_aside(plans: Sequence[Plan], how: Literal["stale", "discarded"]) -> set[tuple[str, str]]:
    """Return the name and version of all that a run found so, and no later run used (rule 3)."""
    found: set[tuple[str, str]] = set()
    for plan in plans:
        found -= {(part.name, part.version) for part in plan.parts}
        found |= {(name, version) for name, version in getattr(plan, how)}
    return found


def shared_keys(plan: Plan) -> dict[str, Any]:
    """Return the seed, the level and the reading's name and switches, by their keys."""
    switches = {f"reading.{key}": value for key, value in plan.config["reading"].items()}
    return {"seed": plan.config["seed"], "level": plan.config["level"], **switches}


def _as_last_run(plans: Sequence[Plan]) -> list[Entry]:
    """Return the entries of these plans, with each method and process as it ran last (rule 2)."""
    methods = {method.name: method for plan in plans for _, method in plan.pairs}
    versions = {each.process: each.version for plan in plans for each in plan.scenarios}
    entries: dict[tuple[str, str], Entry] = {}
    for plan in plans:
        for scenario, as_planned in plan.pairs:
            method = methods[as_planned.name]
            has_other_rule = method.following and method.family != as_planned.family
            if scenario.version != versions[scenario.process] or has_other_rule:
                continue
            method = as_planned if method.following else method
            key = scenario.id, method.name
            asked = set(plan.targets) | (entries[key].targets if key in entries else set())
            if targets := asked & set(scenario.targets) & set(method.targets):
                entries[key] = Entry(scenario, method, frozenset(targets), plan)
    return list(entries.values())


def store_plans(
    plans: Sequence[Plan], stored: store.StoredRecords, folder: Path
) -> store.StoredRecords:
    """Make these plans the folder's latest, unless that changes nothing. Return what it holds."""

    def state(some: Sequence[Plan]) -> object:
        shown = [
            (e.key, e.method.family, e.swept, e.targets, e.reps) for e in current_entries(some)
        ]
        codes = {
            part.id: [part.fingerprint, part.path, plan.sources.get(part.path), plan.variables_hash]
            for plan in some
            for part in plan.parts
        }
        stale = set_aside(some, "stale"), set_aside(some, "discarded")
        return shown, codes, stale, given_order(plans_in_force(some))

    is_known = state([*stored.plans, *plans]) == state(stored.plans)
    if is_known and not environment.changes(stored.plans[-1].environment, plans[-1].environment):
        return stored
    store.write_chunk(folder, text := store.plans_as_json(plans), [])
    return replace(stored, plans=[*stored.plans, *map(Plan.from_dict, json.loads(text))])


def load_records(folder: str | PathLike[str]) -> pd.DataFrame:
    """Read the replications behind a folder's summary.

    Parameters
    ----------
    folder : path
        A run's output folder.

    Returns
    -------
    pandas.DataFrame
        A row for each coordinate of each region, or for a failure with its `error`. It has the
        columns of the stored records, and one for each factor.

    Examples
    --------
    >>> import ewsim
    >>> _ = ewsim.run(study="beta", methods=["ls"], reps=2, out="outputs/two")
    >>> ewsim.load_records("outputs/two")[["label", "rep", "lower", "upper"]].round(2)
      label  rep  lower  upper
    0    LS    0  -0.24   0.25
    1    LS    1  -0.13   0.25
    """
    return with_factors(read_current(Path(folder).expanduser()))


def with_factors(current: CurrentRecords) -> pd.DataFrame:
    """Return the records with their process, and a column for each factor."""
    factors = pd.DataFrame(
        {"process": entry.scenario.process, **entry.factors}
        | {"scenario": entry.scenario.id, "variant": entry.method.id}
        for entry in current.entries
    )
    records = current.records.astype(dict.fromkeys(store.TEXTS, object))
    return factors.merge(records, on=["scenario", "variant"])


def given_order(plans: Sequence[Plan]) -> dict[str, dict[str, int]]:
    """Number the methods, and the values of each factor, in the order that the user gave them.

    Numbers are left to their size, unless a single run gave them all.
    """
    given, by_run, with_text = defaultdict(list), defaultdict(set), {"method"}
    runs = itertools.accumulate(bool(plan.command) for plan in plans)
    for run, plan in zip(runs, plans, strict=True):
        own = defaultdict(list, method=[method.name for method in plan.methods])
        for scenario in plan.scenarios:
            values = {"process": scenario.process} | scenario.held_fixed | scenario.factors
            for name, value in (values | plan.swept).items():
                own[name].append(format_value(value))
                with_text.update([] if isinstance(value, int | float) else [name])
        for name, texts in own.items():
            given[name].append(texts)
            by_run[name, run].update(texts)
    places = {name: _in_given_order(lists) for name, lists in given.items()}
    whole = {name for (name, _), texts in by_run.items() if len(texts) == len(places[name])}
    return {name: own for name, own in places.items() if name in whole | with_text}


def _in_given_order(lists: Iterable[list[str]]) -> dict[str, int]:
    """Number the names in successive lists. A later list reorders only the names that it holds."""
    places: dict[str, int] = {}
    for names in map(dict.fromkeys, lists):
        held = sorted(places.setdefault(name, len(places)) for name in names)
        places.update(zip(names, held, strict=True))
    return places

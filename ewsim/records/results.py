"""The records that a folder currently shows: those under the settings of its latest plans."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ewsim.errors import require
from ewsim.records import store
from ewsim.study.plan import Method, Plan, Scenario, digest


@dataclass(frozen=True)
class Entry:
    """One method on one scenario."""

    scenario: Scenario
    method: Method
    tags: dict[str, Any]
    targets: frozenset[str]
    reps: int  # as last asked for

    @property
    def key(self) -> tuple[str, str]:
        return self.scenario.id, self.method.id

    @property
    def factors(self) -> dict[str, Any]:
        return self.scenario.factors | self.tags

    def __str__(self) -> str:
        return " ".join([str(self.scenario), *(f"{k}={v}" for k, v in self.tags.items())])


@dataclass(frozen=True)
class Results:
    plans: list[Plan]  # those in force, oldest first
    entries: list[Entry]
    records: pd.DataFrame
    set_aside: int  # calls that are stored under other settings
    damaged: list[Path]

    @property
    def calls(self) -> pd.DataFrame:
        """One row a call."""
        return self.records.drop_duplicates(store.CALL)[[*store.CALL, "method", "seconds", "error"]]


def plans_in_force(plans: Sequence[Plan]) -> list[Plan]:
    """Among plans with the same tags, those with the latest one's seed, level and reading."""

    def context(plan: Plan) -> str:
        return digest([plan.config[key] for key in ("seed", "level", "reading")])

    latest = {digest(plan.tags): context(plan) for plan in plans}
    return [plan for plan in plans if context(plan) == latest[digest(plan.tags)]]


def entries_of(plans: Sequence[Plan]) -> list[Entry]:
    """All that the plans in force ask for, with each method and process in its latest version."""
    tagged = [(digest(plan.tags), plan) for plan in plans_in_force(plans)]
    methods = {(tag, method.name): method for tag, plan in tagged for _, method in plan.pairs}
    codes = {(tag, each.process): each.code for tag, plan in tagged for each in plan.scenarios}
    entries: dict[tuple[str, str, str], Entry] = {}
    for tag, plan in tagged:
        for scenario, named in plan.pairs:
            key, method = (tag, scenario.id, named.name), methods[tag, named.name]
            asked = {*plan.targets, *(entries[key].targets if key in entries else ())}
            targets = frozenset(asked & {*scenario.targets} & {*method.targets})
            if targets and scenario.code == codes[tag, scenario.process]:
                entries[key] = Entry(scenario, method, plan.tags, targets, plan.reps)
    return list(entries.values())


def load(folder: Path) -> Results:
    require(folder.is_dir(), f"there is no folder {folder}")
    contents = store.read(folder)
    damaged = "".join(f"; {path} is damaged" for path in contents.damaged)
    require(contents.plans, f"{folder} holds no records; `ewsim run out=DIR` makes them{damaged}")
    entries, records = entries_of(contents.plans), contents.records
    keys = pd.MultiIndex.from_frame(records[["scenario", "variant"]])
    is_current = keys.isin([entry.key for entry in entries])
    set_aside = len(records[~is_current].drop_duplicates(store.CALL))
    current = records[is_current].sort_values("rep", kind="stable", ignore_index=True)
    return Results(plans_in_force(contents.plans), entries, current, set_aside, contents.damaged)


def load_records(folder: str | PathLike[str]) -> pd.DataFrame:
    """The replications behind a folder's summary, with a column for each factor.

    A row is one coordinate of one region, or else a failure with its `error`.
    """
    results = load(Path(folder))
    factors = pd.DataFrame(
        {"process": entry.scenario.process, **entry.factors}
        | {"scenario": entry.scenario.id, "variant": entry.method.id}
        for entry in results.entries
    )
    records = results.records.astype(dict.fromkeys(store.TEXTS, object))
    return factors.merge(records, on=["scenario", "variant"])

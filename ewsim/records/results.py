"""The records that a folder currently shows: those under the settings of its latest plans."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import pandas as pd

from ewsim.errors import require
from ewsim.records import store
from ewsim.records.selection import Entry, entries_of, plans_in_force
from ewsim.study.plan import Plan


@dataclass(frozen=True)
class Results:
    plans: list[Plan]  # those in force, oldest first
    entries: list[Entry]
    records: pd.DataFrame
    set_aside: int  # calls that are stored under other settings
    damaged: list[Path]

    @cached_property
    def calls(self) -> pd.DataFrame:
        """The first record of each call."""
        return self.records.drop_duplicates(store.CALL)


def load(folder: Path) -> Results:
    require(folder.is_dir(), f"there is no folder {folder}")
    contents = store.read(folder)
    damaged = "".join(f"; {path} is damaged" for path in contents.damaged)
    require(contents.plans, f"{folder} holds no records; `ewsim run out=DIR` makes them{damaged}")
    return select(contents)


def select(contents: store.Contents) -> Results:
    entries, records = entries_of(contents.plans), contents.records
    is_current = store.belongs_to(records, [entry.key for entry in entries])
    set_aside = len(records[~is_current].drop_duplicates(store.CALL))
    current = records[is_current].sort_values("rep", kind="stable", ignore_index=True)
    return Results(plans_in_force(contents.plans), entries, current, set_aside, contents.damaged)


def load_records(folder: str | PathLike[str]) -> pd.DataFrame:
    """The replications behind a folder's summary, with a column for each factor.

    A row is one coordinate of one region, or else a failure with its `error`.
    """
    return with_factors(load(Path(folder).expanduser()))


def with_factors(results: Results) -> pd.DataFrame:
    factors = pd.DataFrame(
        {"process": entry.scenario.process, **entry.factors}
        | {"scenario": entry.scenario.id, "variant": entry.method.id}
        for entry in results.entries
    )
    records = results.records.astype(dict.fromkeys(store.TEXTS, object))
    return factors.merge(records, on=["scenario", "variant"])

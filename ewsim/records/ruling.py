"""The rule that decides whether the records of one version of a method or process still count."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from ewsim.records.spot_check import Finding


class Ruling(Enum):
    """Whether the records count. Each value ends a sentence that says why."""

    COUNTS = "is as it was."
    COUNTS_BY_KEEP = "no longer gives the stored numbers, but is kept."
    RECOMPUTED = "is named in `recompute`."
    EDITED = "has been edited."
    DIFFERS = "no longer gives the stored numbers."
    UNCHECKED = "cannot be checked."

    @property
    def counts(self) -> bool:
        return self in (Ruling.COUNTS, Ruling.COUNTS_BY_KEEP)


class Facts(NamedTuple):
    """What is known of a version before anything is computed."""

    is_recomputed: bool  # this run or an earlier one has asked for new records
    is_edited: bool
    is_kept: bool  # this run names it in `keep`
    is_replaced: bool  # a later version has taken its place, so it returns only on evidence


def rule(facts: Facts, spot_check: Callable[[], Finding] | None) -> Ruling:
    """Judge a version. The spot check is made only if it is needed, and is None if it is off."""
    is_kept = facts.is_kept and not facts.is_replaced
    if facts.is_recomputed:
        return Ruling.RECOMPUTED
    if facts.is_edited and not is_kept:
        return Ruling.EDITED
    if spot_check is None:
        return Ruling.COUNTS
    finding = spot_check()
    if finding.difference:
        return Ruling.COUNTS_BY_KEEP if is_kept else Ruling.DIFFERS
    return Ruling.UNCHECKED if facts.is_replaced and not finding.compared else Ruling.COUNTS

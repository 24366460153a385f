"""The rule that decides whether the records of one version of a method or process still count."""

from enum import Enum
from typing import NamedTuple

from ewsim.records.spot_check import Finding


class VersionStatus(Enum):
    """Whether the records count. Each value ends a sentence that says why."""

    COUNTS = "is as it was."
    COUNTS_BY_KEEP = "no longer gives the stored numbers, but is kept."
    RECOMPUTED = "is named in `recompute`."
    EDITED = "has been edited."
    OTHER_VARIABLES = "ran with other values in hydra.job.env_set."
    DIFFERS = "no longer gives the stored numbers."
    UNCHECKED = "cannot be checked."

    @property
    def counts(self) -> bool:
        return self in (VersionStatus.COUNTS, VersionStatus.COUNTS_BY_KEEP)


class Facts(NamedTuple):
    """What is known of a version before anything is computed."""

    is_recomputed: bool  # this run or an earlier one has asked for new records
    is_edited: bool
    is_kept: bool  # this run names it in `keep`
    is_replaced: bool  # a later version has taken its place, so it returns only on evidence
    has_other_variables: bool = False

    @property
    def is_keepable(self) -> bool:
        return self.is_kept and not self.is_replaced


def status_by_facts(facts: Facts) -> VersionStatus:
    """Judge a version before any spot check, which only one that counts then needs."""
    if facts.is_recomputed:
        return VersionStatus.RECOMPUTED
    if facts.is_edited and not facts.is_keepable:
        return VersionStatus.EDITED
    if facts.has_other_variables and not facts.is_keepable:
        return VersionStatus.OTHER_VARIABLES
    return VersionStatus.COUNTS


def status_by_spot_check(facts: Facts, finding: Finding) -> VersionStatus:
    if finding.difference:
        return VersionStatus.COUNTS_BY_KEEP if facts.is_keepable else VersionStatus.DIFFERS
    is_unproven = facts.is_replaced and not finding.compared
    return VersionStatus.UNCHECKED if is_unproven else VersionStatus.COUNTS

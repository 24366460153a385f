"""Deciding, at the start of a run, which stored records are stale.

Records belong to a version of their method and of their process. A version counts if its code is
today's and a spot check gives its numbers again. Otherwise the run begins a new version.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from ewsim.errors import InputError
from ewsim.plugins.plugin import is_ewsims
from ewsim.records import saved_code
from ewsim.records.current import set_aside
from ewsim.records.spot_check import Finding, SpotCheck, with_todays_code
from ewsim.records.store import StoredRecords
from ewsim.records.verify import Compute
from ewsim.simulation import environment
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import UNKNOWN, Grid, Method, Part, Plan, Scenario, digest
from ewsim.simulation.replication import WHY_OTHER_DATA

Plugins = Callable[[str, str], IsolatedPlugin]  # by kind and path
Subject = tuple[str, str, str]  # "method" or "process", its name, and its path
SomePart = TypeVar("SomePart", Scenario, Method)
EDITED, OTHER_VARIABLES = "has been edited.", "may have run with other values in hydra.job.env_set."


@dataclass
class _Version:
    """What the stored plans say about one version of a method or process."""

    part: Part  # as it last ran
    plan: Plan  # in which it did
    parts: dict[str, Any] = field(default_factory=dict)  # its scenarios or methods, by id
    codes: set[tuple[str, ...]] = field(default_factory=set)  # several only after `keep`

    @property
    def key(self) -> tuple[str, str]:
        return self.part.name, self.part.version


class Versions:
    """The version that each method and process of a run takes, and the versions that are stale.

    With the `folder` of the stored records, those that the run does not name are judged too.
    """

    def __init__(
        self,
        grids: Sequence[Grid],
        stored: StoredRecords,
        plugin: Plugins,
        compute: Compute,
        folder: Path | None,
    ) -> None:
        self._run, self._plugin, self._folder = grids[0], plugin, folder
        self._asked = {_subject(part): _code(part, grid) for grid in grids for part in grid.parts}
        self._history, self._was_stale = _history(stored.plans), set_aside(stored.plans, "stale")
        self._check = SpotCheck(stored, self._run.config["recheck"], compute)
        self._usable: dict[Subject, list[_Version]] = defaultdict(list)  # the latest first
        self._same: dict[tuple[Subject, str], Any] = {}  # their parts, by subject and meaning
        self._sound: dict[str, Scenario] = {}  # whose data can still be drawn, by their ids
        self._findings: list[Finding] = []
        self._reasons: dict[tuple[str, str], str] = {}  # by kind and name
        self.stale: list[list[str]] = []  # the name and version of each
        self.discarded: list[list[str]] = []  # those of them that never count again
        self.remarks: list[str] = []  # for the user

        was_discarded = set_aside(stored.plans, "discarded")
        for kind in ("process", "method"):
            self._scenario_ids = {self.of(each).id for grid in grids for each in grid.scenarios}
            for version in self._history:
                if version.part.kind == kind and version.key not in was_discarded:
                    self._judge(version)
        if agreeing := [each for each in self._findings if each.among and each.compared]:
            self.remarks.append(
                f"a spot check computed {sum(each.compared for each in agreeing):,} of "
                f"{sum(each.among for each in agreeing):,} stored calls again, "
                "and those gave the same numbers"
            )

    def of(self, part: SomePart) -> SomePart:
        """Return the scenario or method in its version, and as it is stored if it is."""
        subject = _subject(part)
        if stored := self._same.get((subject, self._meaning(part, part.path))):
            values = "settings" if isinstance(part, Method) else "switches"
            own = {values: getattr(stored, values)}
            return replace(part, version=stored.version, stored_id=stored.id, **own)
        if usable := self._usable[subject]:
            return replace(part, version=usable[0].part.version, stored_id="")
        # Unlike any stored one, but the same for runs that start together with the same code.
        earlier = sorted(each.key for each in self._history if each.part.name == part.name)
        return replace(part, version=digest(self._asked.get(subject), earlier)[:12], stored_id="")

    @property
    def reasons(self) -> list[str]:
        """A sentence on each method or process whose records are found stale, with why."""
        counting = {subject[:2] for subject, usable in self._usable.items() if usable}
        return [
            f"{_title(*key)} {why}" for key, why in self._reasons.items() if key not in counting
        ]

    @property
    def mended(self) -> frozenset[str]:
        """The ids of the methods whose failed calls now work."""
        return frozenset(key for each in self._findings for key in each.mended)

    @property
    def faulty(self) -> frozenset[str]:
        """The ids of the methods and scenarios that fail in the spot check."""
        return frozenset(key for each in self._findings for key in each.faulty)

    def _judge(self, version: _Version) -> None:
        """Take a stored version for this run, set it aside, or leave it as it is.

        Its `taker` is the method or process of the run that has its name and code, if there is one.
        """
        kind, name, _ = own = _subject(version.part)
        namesakes = [subject for subject in self._asked if subject[:2] == own[:2]]
        # `keep` takes the latest version of the name, or of the path if a sweep has several.
        parts = 2 if len(namesakes) == 1 else 3
        latest = next(v for v in self._history if _subject(v.part)[:parts] == own[:parts])
        keepers = [s for s in namesakes if s[:parts] == own[:parts] and version is latest]
        is_kept = name in self._run.config["keep"] and bool(keepers)
        takers = keepers if is_kept else [s for s in namesakes if self._asked[s] in version.codes]
        taker, was_stale = next(iter(takers), None), version.key in self._was_stale
        if name in self._run.config["recompute"]:
            self._set_aside(version, "is named in `recompute`.", for_good=True)
        elif taker and not (self._usable[taker] and (was_stale or kind == "process")):
            if self._agrees(version, self._plugin(kind, taker[2]), is_kept):
                self._take(version, taker)
        elif was_stale or taker:
            return
        elif reason := self._change(version):
            self._set_aside(version, reason)
        elif self._needs_a_check(version):
            self._judge_as_it_loads(version)

    def _change(self, version: _Version) -> str:
        """Say why a version that the run does not take is stale, if that shows without its code."""
        part, plan = version.part, version.plan
        if _is_built_in(part, plan):
            return ""
        is_named, now = _subject(part) in self._asked, self._run.variables_hash
        if plan.variables_hash != now and (is_named or (now and plan.variables_hash != UNKNOWN)):
            return OTHER_VARIABLES
        return EDITED if is_named or self._state(version) == "edited" else ""

    def _state(self, version: _Version) -> str:
        folder = self._folder
        return saved_code.state_of(version.part, version.plan, folder) if folder else "lost"

    def _needs_a_check(self, version: _Version) -> bool:
        """Whether an unnamed version may have changed, and can run here as it did."""
        part, plan = version.part, version.plan
        if not self._folder or self._state(version) == "lost":
            return False
        if _is_built_in(part, plan):
            return bool(environment.changes(plan.environment, environment.of_ewsim()))
        is_here = saved_code.working_folder(plan, self._folder) == Path.cwd()
        is_alike = is_here and plan.variables_hash == self._run.variables_hash
        return is_alike and not plan.is_object(part)

    def _judge_as_it_loads(self, version: _Version) -> None:
        part = version.part
        try:
            plugin = self._plugin(part.kind, part.path)
        except InputError as error:  # which proves nothing, since a library may be absent
            self.remarks.append(f"warning: the records of {part.name} are not checked: {error}")
            return
        if part.path in version.plan.sources and plugin.provenance.fingerprint != part.fingerprint:
            self._set_aside(version, EDITED)
        else:
            self._agrees(version, plugin, is_kept=False)

    def _agrees(self, version: _Version, plugin: IsolatedPlugin, is_kept: bool) -> bool:
        """Make the spot check, and set the version aside if that shows a difference."""
        if not self._run.config["recheck"]:
            return True
        part, parts = version.part, version.parts.values()
        if part.kind == "process":
            finding = self._check.of_process(parts, plugin)
        else:
            is_named = (part.kind, part.name, plugin.path) in self._asked
            asked = self._scenario_ids if is_named else set()
            finding = self._check.of_method(parts, plugin, self._sound, asked)
        self._findings.append(finding)
        if finding.difference and not is_kept:
            cause = self._what_changed(version, plugin)
            self._set_aside(version, f"{finding.difference} {cause}", for_good=True)
            return False
        if finding.difference:
            self.remarks.append(
                f"warning: {_title(part.kind, part.name)} {finding.difference} "
                "Its records count only because of `keep`."
            )
        if part.kind == "process":
            self._sound |= with_todays_code(
                (s for s in parts if s.id not in finding.faulty), plugin
            )
        return True

    def _take(self, version: _Version, subject: Subject) -> None:
        self._usable[subject].append(version)
        for part in reversed(version.parts.values()):
            self._same.setdefault((subject, self._meaning(part, subject[2])), part)
        if version.key in self._was_stale:
            self.remarks.append(f"the earlier records of {_title(*subject[:2])} count again")

    def _set_aside(self, version: _Version, reason: str, *, for_good: bool = False) -> None:
        self.stale.append(list(version.key))
        self.discarded += [list(version.key)] if for_good else []
        self._reasons.setdefault((version.part.kind, version.part.name), reason)

    def _what_changed(self, version: _Version, plugin: IsolatedPlugin) -> str:
        if changes := environment.changes(version.plan.environment, self._run.environment):
            return f"What has changed: {'; '.join(changes)}."
        if plugin.kind == "process":
            return f"{WHY_OTHER_DATA}."
        return (
            "Its code is the same, so a variable or a file that it reads has changed, or it is not "
            "repeatable."
        )

    def _meaning(self, part: Part, path: str) -> str:
        """Hash its values with the defaults filled in, so that a new setting changes nothing."""
        defaults = self._plugin(part.kind, path).defaults
        if isinstance(part, Method):
            return digest(defaults | part.settings)
        return digest(defaults | part.switches, part.factors, part.seed, part.level)


def _history(plans: Sequence[Plan]) -> list[_Version]:
    """Return the stored versions, the one that ran last first."""
    found: dict[tuple[str, str, str], _Version] = {}
    for plan in plans:
        for part in plan.parts:
            key = part.kind, part.name, part.version
            version = found[key] = found.pop(key, _Version(part, plan))
            version.part, version.plan, version.parts[part.id] = part, plan, part
            version.codes.add(_code(part, plan))
    return list(found.values())[::-1]


def _code(part: Part, grid: Grid) -> tuple[str, ...]:
    """Return what must be equal for its records to count. A file may move, so that is no path."""
    if _is_built_in(part, grid):
        return (part.path,)
    return part.path.rpartition(".")[2], part.fingerprint, grid.variables_hash


def _is_built_in(part: Part, grid: Grid) -> bool:
    return is_ewsims(part.kind, part.path) and not grid.is_object(part)


def _subject(part: Part) -> Subject:
    return part.kind, part.name, part.path


def _title(kind: str, name: str) -> str:
    return name if kind == "method" else f"the process {name}"

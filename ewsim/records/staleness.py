"""Deciding, at the start of a run, whether the stored records of a method or process are stale.

Records belong to a version of their method and of their process. A version is stale if the user
has edited its code or changed a variable that it names, or if a spot check no longer gives its
numbers. Its records stay on disk, and the run begins a new version.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ewsim import methods
from ewsim.plugins.plugin import Plugin
from ewsim.records.current import stale_versions
from ewsim.records.matching import Compute
from ewsim.records.spot_check import Finding, SpotCheck, with_todays_code
from ewsim.records.store import StoredRecords
from ewsim.records.version_status import Facts, VersionStatus, status_by_facts, status_by_spot_check
from ewsim.simulation import environment
from ewsim.simulation.data_signature import WHY_OTHER_DATA
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Method, Plan, Scenario, digest

Subject = tuple[str, str, str]  # "method" or "process", its name, and its path
Plugins = Callable[[str, str], IsolatedPlugin]  # by kind and path


@dataclass
class _Version:
    """What the stored plans say about one version of a method or process."""

    id: str
    parts: dict[str, Any] = field(default_factory=dict)  # its scenarios or methods, by id
    fingerprints: set[str] = field(default_factory=set)  # the fingerprints that it has run with
    variables: list[dict[str, str]] = field(default_factory=list)  # likewise, where that is stored
    environment: dict[str, str] = field(default_factory=dict)  # when it last ran
    is_discarded: bool = False  # by a later run with `recompute`


class Versioned(NamedTuple):
    """Plans in which each method and process has a stored version that counts, or a new one."""

    plans: list[Plan]
    mended: frozenset[str]  # ids of the methods whose failed calls now work
    faulty: frozenset[str]  # ids of the methods and scenarios that failed in the spot check
    reasons: list[str]  # a sentence on each method or process that needs a new version, with why
    remarks: list[str]  # what else the user should know


def with_versions(
    plans: Sequence[Plan], stored: StoredRecords, plugin: Plugins, compute: Compute
) -> Versioned:
    """Judge the stored versions of the plans' methods and processes."""
    versioner = _Versioner(plans, stored, plugin, compute)
    plans, sound = versioner.with_process_versions(plans)
    plans = versioner.with_method_versions(plans, sound)
    if agreeing := [each for each in versioner.findings if each.among and each.compared]:
        versioner.remarks.append(
            f"a spot check computed {sum(each.compared for each in agreeing):,} of "
            f"{sum(each.among for each in agreeing):,} stored calls again, "
            "and those gave the same numbers"
        )
    return Versioned(
        [replace(plan, stale=versioner.stale) for plan in plans],
        frozenset(key for each in versioner.findings for key in each.mended),
        frozenset(key for each in versioner.findings for key in each.faulty | each.failing),
        versioner.reasons,
        versioner.remarks,
    )


class _Versioner:
    """Judges the stored versions, and collects the stale ones and the spot checks' findings."""

    def __init__(
        self, plans: Sequence[Plan], stored: StoredRecords, plugin: Plugins, compute: Compute
    ) -> None:
        self._config, self._environment = plans[0].config, plans[-1].environment
        self._variables = plans[0].variables
        self._history, self._plugin = _history(stored.plans), plugin
        self._was_stale = stale_versions(stored.plans)
        self._check = SpotCheck(stored, self._config["recheck"], compute)
        self.stale: list[list[str]] = []
        self.findings: list[Finding] = []
        self.reasons: list[str] = []
        self.remarks: list[str] = []

    def with_process_versions(
        self, plans: Sequence[Plan]
    ) -> tuple[list[Plan], dict[str, Scenario]]:
        """Also return the stored scenarios whose data can still be drawn, by their ids."""
        chosen, sound = {}, dict[str, Scenario]()
        for path in dict.fromkeys(each.process for plan in plans for each in plan.scenarios):
            version = self._usable_versions(("process", path, path), self._check.of_process)[0]
            plugin = self._plugin("process", path)
            sound |= with_todays_code(version.parts.values(), plugin)
            # A process that has only gained switches, at their defaults, keeps its scenarios.
            same = {_meaning(each, plugin): each for each in version.parts.values()}
            chosen[path] = version.id, plugin, same

        def in_version(scenario: Scenario) -> Scenario:
            version_id, plugin, same = chosen[scenario.process]
            if stored := same.get(_meaning(scenario, plugin)):
                scenario = replace(scenario, switches=stored.switches, stored_id=stored.id)
            return replace(scenario, version=version_id)

        faulty = {key for each in self.findings for key in each.faulty}
        return (
            [replace(plan, scenarios=list(map(in_version, plan.scenarios))) for plan in plans],
            {key: scenario for key, scenario in sound.items() if key not in faulty},
        )

    def with_method_versions(self, plans: Sequence[Plan], sound: dict[str, Scenario]) -> list[Plan]:
        own = {scenario.id for plan in plans for scenario in plan.scenarios}
        check = functools.partial(self._check.of_method, scenarios=sound, asked=own)
        asked = {method.id: method for plan in plans for _, method in plan.pairs}
        paths, chosen = {method.path for method in asked.values()}, {}
        subjects = list(dict.fromkeys(map(_subject, asked.values())))
        self._follow_moves(subjects)
        # Methods that the run does not name are judged too, if their code is at hand anyway.
        subjects += [
            (kind, name, path)
            for (kind, name, path), versions in self._history.items()
            if kind == "method" and (path in paths or self._is_from_other_release(path, versions))
        ]
        for subject in dict.fromkeys(subjects):
            usable, plugin = (
                self._usable_versions(subject, check),
                self._plugin("method", subject[2]),
            )
            parts = (each for version in reversed(usable) for each in version.parts.values())
            chosen[subject] = usable[0].id, plugin, {_meaning(m, plugin): m for m in parts}

        def in_version(method: Method) -> Method:
            if method.id not in asked:
                return method
            version_id, plugin, same = chosen[_subject(method)]
            if not (stored := same.get(_meaning(method, plugin))):
                return replace(method, version=version_id)
            return replace(
                method, version=stored.version, settings=stored.settings, stored_id=stored.id
            )

        return [replace(plan, methods=list(map(in_version, plan.methods))) for plan in plans]

    def _follow_moves(self, subjects: Sequence[Subject]) -> None:
        """Give a method the versions that its name has at another path, if the code is the same."""
        for kind, name, path in subjects:
            today = self._plugin(kind, path)
            elsewhere = [k for k in self._history if k[:2] == (kind, name) and k not in subjects]
            if not today.provenance.files or (kind, name, path) in self._history:
                continue
            for key in reversed(elsewhere):
                known = self._history[key][0].fingerprints
                if today.is_among(known) or name in self._config["keep"]:
                    self._history[kind, name, path] = self._history.pop(key)
                    break

    def _is_from_other_release(self, path: str, versions: list[_Version]) -> bool:
        is_built_in = path in methods.BUILT_IN
        return (
            is_built_in
            and self._plugin("method", path).provenance.fingerprint not in versions[0].fingerprints
        )

    def _usable_versions(self, subject: Subject, check: Callable[..., Finding]) -> list[_Version]:
        """Return the versions that are not stale, the latest first, or else one new version."""
        kind, name, path = subject
        plugin, versions = self._plugin(kind, path), self._history.get(subject, [])
        title = name if kind == "method" else f"the process {name}"
        usable: list[_Version] = []
        reasons: list[str] = []  # for the versions that are found stale now
        for place, version in enumerate(versions):
            was_stale = (name, version.id) in self._was_stale
            if usable and was_stale:
                continue
            facts = Facts(
                is_recomputed=name in self._config["recompute"] or version.is_discarded,
                is_edited=plugin.is_edited(version.fingerprints),
                is_kept=name in self._config["keep"],
                is_replaced=was_stale or (place > 0 and not usable),
                has_other_variables=self._has_other_variables(version, plugin),
            )
            status, reason = self._status_of(facts, version, plugin, check)
            if status is VersionStatus.COUNTS_BY_KEEP:
                self.remarks.append(
                    f"warning: {title} {reason} Its records count only because of `keep`."
                )
            if status.counts:
                usable.append(version)
                if facts.is_replaced:
                    self.remarks.append(
                        f"{title} gives the numbers of an earlier version again, which counts"
                    )
            else:
                self.stale.append([name, version.id])
                reasons += [] if was_stale else [reason]
        if reasons and not usable:
            self.reasons.append(f"{title} {reasons[0]}")
        # Unlike any stored code, but the same for runs that start together with the same source.
        new = digest(plugin.provenance.fingerprint, path, sorted(each.id for each in versions))[:12]
        return usable or [_Version(new)]

    def _has_other_variables(self, version: _Version, plugin: Plugin) -> bool:
        """Whether each of its runs differed from this one in a variable that its files name."""
        if not version.variables or self._variables in version.variables:
            return False
        code = "".join(file.read_text(errors="replace") for file in plugin.provenance.files)
        words = set(re.findall(r"\w+", code))
        changes = (self._variables.items() ^ each.items() for each in version.variables)
        return all(any(name in words for name, _ in each) for each in changes)

    def _status_of(
        self, facts: Facts, version: _Version, plugin: Plugin, check: Callable[..., Finding]
    ) -> tuple[VersionStatus, str]:
        """Return its status, with the reason as the end of a sentence."""
        status = status_by_facts(facts)
        if not (status.counts and self._config["recheck"]):
            return status, status.value
        finding = check(version.parts.values(), plugin)
        self.findings.append(finding)
        status = status_by_spot_check(facts, finding)
        if status is VersionStatus.DIFFERS:
            return status, f"{finding.difference} {self._what_changed(version, plugin)}"
        return status, finding.difference or status.value

    def _what_changed(self, version: _Version, plugin: Plugin) -> str:
        if changes := environment.changes(version.environment, self._environment):
            return f"What has changed: {'; '.join(changes)}."
        if plugin.provenance.fingerprint not in version.fingerprints:
            return "An earlier release of ewsim made the records."
        if plugin.kind == "process":
            return f"{WHY_OTHER_DATA}."
        return (
            "Its code is the same, so a variable or a file that it reads has changed, or it is not "
            "repeatable."
        )


def _history(plans: Sequence[Plan]) -> dict[Subject, list[_Version]]:
    """Return the stored versions of each method and process, the one that ran last first."""
    found: dict[Subject, dict[str, _Version]] = defaultdict(dict)
    homes: dict[str, Subject] = {}  # by the part's id, which stays the same when its file moves
    for plan in plans:
        for part in plan.parts:
            subject = _subject(part)
            if (home := homes.get(part.id, subject)) != subject:
                found[subject] = found.pop(home, {}) | found[subject]
            homes[part.id], versions = subject, found[subject]
            if part.version not in versions and part.name in plan.config.get("recompute", ()):
                for earlier in versions.values():
                    earlier.is_discarded = True
            version = versions[part.version] = versions.pop(part.version, _Version(part.version))
            version.parts[part.id], version.environment = part, plan.environment
            version.fingerprints.add(part.fingerprint)
            if "env_set" in plan.config and plan.variables not in version.variables:
                version.variables.append(plan.variables)
    return {subject: list(versions.values())[::-1] for subject, versions in found.items()}


def _subject(part: Scenario | Method) -> Subject:
    return part.kind, part.name, part.path


def _meaning(part: Scenario | Method, plugin: Plugin) -> str:
    """Hash its settings with the defaults filled in, so that a new setting changes nothing."""
    if isinstance(part, Method):
        return digest(plugin.defaults | part.settings)
    return digest(plugin.defaults | part.switches, part.factors, part.seed, part.level)

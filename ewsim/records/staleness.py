"""Deciding, at the start of a run, whether the stored records of a method or process are stale.

Records belong to a version of their method and of their process. A version is stale if the user
has edited its code, or if a spot check no longer gives its numbers. Its records stay on disk, and
the run begins a new version.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ewsim import methods
from ewsim.notices import notify
from ewsim.plugins.plugin import Plugin
from ewsim.records.current import stale_versions
from ewsim.records.matching import Compute
from ewsim.records.spot_check import SpotCheck
from ewsim.records.store import StoredRecords
from ewsim.simulation import environment
from ewsim.simulation.plan import Method, Plan, Scenario, digest

Subject = tuple[str, str, str]  # "method" or "process", its name, and its path


@dataclass
class _Version:
    """What the stored plans say about one version of a method or process."""

    id: str
    parts: dict[str, Any] = field(default_factory=dict)  # its scenarios or methods, by id
    fingerprints: set[str] = field(default_factory=set)  # the fingerprints that it has run with
    environment: dict[str, str] = field(default_factory=dict)  # when it last ran
    is_discarded: bool = False  # by a later run with `recompute`


def with_versions(
    plans: Sequence[Plan],
    stored: StoredRecords,
    plugin: Callable[[str, str], Plugin],
    compute: Compute,
) -> tuple[list[Plan], frozenset[str]]:
    """Give each method and process in the plans a stored version that counts, or a new one.

    Also return the ids of the methods whose failed calls now work.
    """
    versioner = _Versioner(plans, stored, plugin, compute)
    # Processes come first, since methods are checked on their data.
    plans = versioner.with_process_versions(plans)
    plans = versioner.with_method_versions(plans)
    versioner.check.report_agreement()
    return [replace(plan, stale=versioner.stale) for plan in plans], versioner.check.mended


class _Versioner:
    """Judges the stored versions, and collects the stale ones."""

    def __init__(
        self,
        plans: Sequence[Plan],
        stored: StoredRecords,
        plugin: Callable[[str, str], Plugin],
        compute: Compute,
    ) -> None:
        self._config, self._environment = plans[0].config, plans[-1].environment
        self._history, self._plugin = _history(stored.plans), plugin
        self._was_stale = stale_versions(stored.plans)
        self.check = SpotCheck(stored, self._config["recheck"], compute)
        self.stale: list[list[str]] = []

    def with_process_versions(self, plans: Sequence[Plan]) -> list[Plan]:
        chosen = {}
        for path in dict.fromkeys(each.process for plan in plans for each in plan.scenarios):
            version, plugin = (
                self._standing(("process", path, path))[0],
                self._plugin("process", path),
            )
            self.check.use(version.parts.values(), plugin)
            # A process that has only gained switches, at their defaults, keeps its scenarios.
            same = {_meaning(each, plugin): each.switches for each in version.parts.values()}
            chosen[path] = version.id, plugin, same

        def in_version(scenario: Scenario) -> Scenario:
            version_id, plugin, same = chosen[scenario.process]
            switches = same.get(_meaning(scenario, plugin), scenario.switches)
            return replace(scenario, version=version_id, switches=switches)

        return [replace(plan, scenarios=list(map(in_version, plan.scenarios))) for plan in plans]

    def with_method_versions(self, plans: Sequence[Plan]) -> list[Plan]:
        self.check.asked = {scenario.id for plan in plans for scenario in plan.scenarios}
        asked = {method.id: method for plan in plans for _, method in plan.pairs}
        paths, chosen = {method.path for method in asked.values()}, {}
        # Methods that the run does not name are judged too, if their code is at hand anyway.
        subjects = [_subject(method) for method in asked.values()] + [
            (kind, name, path)
            for (kind, name, path), versions in self._history.items()
            if kind == "method" and (path in paths or self._is_from_other_release(path, versions))
        ]
        for subject in dict.fromkeys(subjects):
            standing, plugin = self._standing(subject), self._plugin("method", subject[2])
            parts = (each for version in reversed(standing) for each in version.parts.values())
            chosen[subject] = standing[0].id, plugin, {_meaning(m, plugin): m for m in parts}

        def in_version(method: Method) -> Method:
            if method.id not in asked:
                return method
            version_id, plugin, same = chosen[_subject(method)]
            as_stored = same.get(_meaning(method, plugin), replace(method, version=version_id))
            return replace(method, version=as_stored.version, settings=as_stored.settings)

        return [replace(plan, methods=list(map(in_version, plan.methods))) for plan in plans]

    def _is_from_other_release(self, path: str, versions: list[_Version]) -> bool:
        is_built_in = path in methods.BUILT_IN
        return (
            is_built_in
            and self._plugin("method", path).provenance.fingerprint not in versions[0].fingerprints
        )

    def _standing(self, subject: Subject) -> list[_Version]:
        """Return the versions that are not stale, the latest first, or else one new version."""
        kind, name, path = subject
        plugin, versions = self._plugin(kind, path), self._history.get(subject, [])
        title = name if kind == "method" else f"the process {name}"
        standing: list[_Version] = []
        objections: list[str] = []
        for version in versions:
            was_stale = (name, version.id) in self._was_stale
            if standing and was_stale:
                continue
            # A version that has been replaced comes back only on evidence.
            is_returning = was_stale or (bool(objections) and not standing)
            objection = self._objection(title, name, version, plugin, is_returning)
            if objection:
                objections.append("" if was_stale else objection)
                self.stale.append([name, version.id])
            else:
                standing.append(version)
                if is_returning:
                    notify(f"{title} gives the numbers of an earlier version again, which counts")
        if not standing and any(objections):
            reason = next(filter(None, objections))
            notify(f"{title} {reason} Its old records are kept apart, and a run computes new ones.")
        # Unlike any stored code, but the same for runs that start together with the same source.
        new = digest(plugin.provenance.fingerprint, path, sorted(each.id for each in versions))[:12]
        return standing or [_Version(new)]

    def _objection(
        self, title: str, name: str, version: _Version, plugin: Plugin, is_returning: bool
    ) -> str:
        """Return why the version is stale, or an empty string if it is not."""
        if name in self._config["recompute"] or version.is_discarded:
            return "is named in `recompute`."
        is_kept = name in self._config["keep"] and not is_returning
        if plugin.is_edited(version.fingerprints) and not is_kept:
            return "has been edited."
        if self._config["recheck"] == 0:
            return ""
        finding = self.check.of(list(version.parts.values()), plugin)
        if finding.difference and is_kept:
            notify(
                f"warning: {title} {finding.difference} Its records count only because of `keep`."
            )
        elif finding.difference:
            return f"{finding.difference} {self._what_changed(version, plugin)}"
        return "cannot be checked." if is_returning and not finding.compared else ""

    def _what_changed(self, version: _Version, plugin: Plugin) -> str:
        if changes := environment.changes(version.environment, self._environment):
            return f"What has changed: {'; '.join(changes)}."
        if plugin.provenance.fingerprint not in version.fingerprints:
            return "An earlier release of ewsim made the records."
        return "Its code is the same, so a file that it reads has changed, or it is not repeatable."


def _history(plans: Sequence[Plan]) -> dict[Subject, list[_Version]]:
    """Return the stored versions of each method and process, the one that ran last first."""
    found: dict[Subject, dict[str, _Version]] = defaultdict(dict)
    for plan in plans:
        for part in plan.parts:
            subject = _subject(part)
            versions = found[subject]
            if part.version not in versions and subject[1] in plan.config.get("recompute", ()):
                for earlier in versions.values():
                    earlier.is_discarded = True
            version = versions[part.version] = versions.pop(part.version, _Version(part.version))
            version.parts[part.id], version.environment = part, plan.environment
            version.fingerprints.add(part.fingerprint)
    return {subject: list(versions.values())[::-1] for subject, versions in found.items()}


def _subject(part: Scenario | Method) -> Subject:
    if isinstance(part, Method):
        return "method", part.name, part.path
    return "process", part.process, part.process


def _meaning(part: Scenario | Method, plugin: Plugin) -> str:
    """Hash its settings with the defaults filled in, so that a new setting changes nothing."""
    if isinstance(part, Method):
        return digest(plugin.defaults | part.settings)
    return digest(plugin.defaults | part.switches, part.factors, part.seed, part.level)

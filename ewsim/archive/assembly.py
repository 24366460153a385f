"""Putting an archive together."""

import contextlib
import functools
import io
import os
import re
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ewsim.aggregate.table_options import TableOptions, measures_at
from ewsim.archive import description, users_files
from ewsim.archive.software import Packages, packages_for, software
from ewsim.archive.trial import Usage, try_archive, usage_here
from ewsim.archive.users_files import UsersFiles, is_absolute, without_folders
from ewsim.errors import InputError, require
from ewsim.files import require_writable, write_atomically
from ewsim.notices import notify
from ewsim.plugins import provenance
from ewsim.plugins.packing import pack
from ewsim.plugins.plugin import Plugin, locate
from ewsim.plugins.r_method import RMethod
from ewsim.records import saved_code, store
from ewsim.records.current import CurrentRecords, read_current
from ewsim.report.outputs import write_outputs
from ewsim.report.study_result import StudyResult
from ewsim.simulation import environment
from ewsim.simulation.environment import located, source_of
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Method, Part, Plan, Source
from ewsim.text import listed

RESULTS = "results"
_REFERENCE = re.compile(r"\$\{oc\.env:\s*(\w+)\s*(,[^}]*)?\}")  # with any default
_VARIABLE = re.compile(r"^(\+*hydra(?:\.job(?:\.env_set[^=]*)?)?)=.*", re.S)  # its override
_R_PROFILES = (".Rprofile", ".Renviron")
PluginsByPath = Mapping[tuple[str, str], Plugin]  # by kind and path


class _Study(NamedTuple):
    """A folder that is being archived, with its code loaded and tried."""

    folder: Path
    current: CurrentRecords
    options: TableOptions
    plugins: PluginsByPath
    usage: Usage

    @property
    def code(self) -> list[provenance.Provenance]:
        """The provenance of its methods, processes and measures."""
        return [each.provenance for each in self.plugins.values()] + [
            provenance.of_module(locate("measure", path)[0], path.rpartition(".")[2])
            for path in self.options.measures
        ]


class Outcome(NamedTuple):
    included: list[str]  # the user's files, as seen from the working folder
    left_out: list[str]  # files that the study reads
    trial: Usage


def write_archive(folder: Path, file: Path, added: Sequence[Path], with_variables: bool) -> Outcome:
    """Write the folder's study to a zip file. All paths must be absolute."""
    require(file.suffix == ".zip", f"{file.name} must end in .zip")
    require(not file.exists() or _is_an_archive(file), f"{file} is in the way, and is not ewsim's")
    require_writable(file.parent)
    current, options = read_current(folder), TableOptions.stored_in(folder)
    require(len(current.records), f"{folder} holds no finished replication")
    require(not current.damaged, f"a file in {folder} is damaged: repeat the run, and delete it")
    saved_code.require_unchanged(current, folder)
    _require_no_absolute_values(current)
    if not with_variables:
        _require_no_values_of_variables(store.read(folder).plans)
    added = list(users_files.with_contents(added))
    with saved_code.reopened(current, folder, options.measures) as loaded:
        plugins = {
            (part.kind, part.path): _as_imported(part, loaded.plugins[part.kind, part.path])
            for part, _ in saved_code.parts_with_plans(current)
        }
        study = _Study(folder, current, options, plugins, usage := usage_here(folder))
        with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
            root = Path(scratch)
            users, left_out = _add_code_and_results(root, study, added)
            packages = _add_software(root, study, users)
            _add_description(root, study, users, left_out, _needs(study, packages))
            profiles = _r_profiles(users) if usage.r_packages else []
            write_atomically(file, _zipped(root))
    given = {
        name: os.environ[name] for name in _from_the_environment(current) if name in os.environ
    }
    r_folders = {Path(each["folder"]) for each in usage.r_packages.values()}
    trial = try_archive(file, packages, r_folders, given)
    if usage.failure and not usage.calls:  # so nothing was learnt, not even of R's packages
        trial.failure = usage.failure
    if trial.failure and profiles:
        trial.failure += (
            f". R has read {listed(profiles)} here: set in your file what it needs of that"
        )
    return Outcome([users.as_used(each) for each in users.files], left_out, trial)


def _is_an_archive(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        return False
    with zipfile.ZipFile(file) as archive:
        return archive.comment == b"ewsim archive"


def _require_no_absolute_values(current: CurrentRecords) -> None:
    for part in (part for entry in current.entries for part in entry.parts):
        for name, text in saved_code.given_values(part):
            require(
                not is_absolute(text),
                f"{name} of {part.name} is the absolute path {text}, which the records hold and "
                "no other machine has: run the study with a relative path",
            )


def _require_no_values_of_variables(plans: Sequence[Plan]) -> None:
    """Refuse plans that hold more of a variable than its name, since that may be a secret."""
    names = {
        name
        for plan in plans
        for name, text in plan.variables.items()
        if not (found := _REFERENCE.fullmatch(text)) or found[2]
    }
    words = (word for plan in plans for word in plan.command if not _VARIABLE.match(word))
    names.update(name for word in words for name, _ in _REFERENCE.findall(word))
    require(
        not names,
        f"the archive would hold the values of {listed(sorted(names))} from the environment. "
        "If they may be published, add --with-variables. Otherwise give them with "
        "hydra.job.env_copy, in a new folder",
    )


def _as_imported(part: Part, plugin: Plugin) -> Plugin:
    """Return the method or process as an import gives it, and refuse if that is not what ran."""
    if not plugin.packed:
        require(
            not source_of(plugin) or plugin.provenance.fingerprint == part.fingerprint,
            f"{part.name}, as it is saved, is not known to be what ran: run it again",
        )
        return plugin
    with contextlib.suppress(InputError):  # a process must keep its path, which enters its seeds
        found = IsolatedPlugin(
            part.kind, plugin.packed.path if part.kind == "method" else part.path
        )
        if pack(found.factory).provenance.fingerprint == part.fingerprint:
            return found
    raise InputError(
        f"an archive needs code that can be imported, and no import gives {part.name} as it was "
        "passed to ewsim.run. Save it in a module, and run the study with its path, MODULE.NAME"
    )


def _add_code_and_results(
    root: Path, study: _Study, added: Sequence[Path]
) -> tuple[UsersFiles, list[str]]:
    """Write the user's files and the results. Return those files, and others that are left out."""
    folder, current, options, plugins, usage = study
    own = [each for each in study.code if each.files and not provenance.is_installed(each.files[0])]
    code = [*usage.code, *(file for each in own for file in each.files)]
    for plan in (plan for plan in current.plans if plan.configs):
        configs = located(plan.configs, saved_code.working_folder(plan, folder))
        for lost in (each for each in configs if not each.is_file()):
            notify(f"warning: the config {lost} is not found, and is left out")
        code += filter(Path.is_file, configs)
    roots = [*usage.roots, *(root for each in own for root in each.roots)]
    users = UsersFiles([*code, *added], roots)
    for file in users.files:
        write_atomically(root / users.place_of(file), file.read_bytes())
    write_atomically(root / users.working_folder / ".keep", "")

    # The measures' folders come with every source, since a measure has none of its own.
    search_path = sorted(set(map(users.as_used, roots)))
    sources = {
        key: source
        | {"files": list(map(users.as_used, each.provenance.files)), "search_path": search_path}
        for key, each in plugins.items()
        if (source := source_of(each))
    }
    plans = [_for_others(plan, users, sources, plugins) for plan in store.read(folder).plans]
    records = current.records.astype(dict.fromkeys(store.TEXTS, object))
    for name in ("error", "warning_text", "tuning"):
        records[name] = records[name].map(functools.cache(without_folders), na_action="ignore")
    store.write_merged(root / RESULTS, plans, records)
    write_outputs(
        StudyResult(read_current(root / RESULTS), root / RESULTS), root / RESULTS, options
    )
    return users, sorted(map(users.as_named, usage.files - set(users.files)))


def _add_software(root: Path, study: _Study, users: UsersFiles) -> Packages:
    current, used, usage = study.current, study.code, study.usage
    if changes := environment.changes(current.plans[-1].environment, environment.environment(used)):
        notify(f"note: the archive pins today's versions. Since the run: {'; '.join(changes)}")
    imports = usage.libraries.union(*(each.imports for each in used))
    packages = packages_for(provenance.versions_of(imports), users.files)
    if others := sorted(packages.pinned.keys() - packages_for([], []).pinned.keys()):
        notify(
            f"note: run.sh will ask the reader's package index for {listed(others)}. ewsim cannot "
            "tell whether yours came from one: to have a package packed, install it from its file"
        )
    if packages.packed:
        notify(
            f"note: these came from a file or a URL, and are packed: {listed([*packages.packed])}"
        )
    if packages.named:
        notify(
            f"warning: these are from no public index, and are compiled, so a reader must get them "
            f"from you: {listed([*packages.named])}. The trial uses yours"
        )
    for name, content in software(packages, usage.r_packages).items():
        write_atomically(root / name, content)
    return packages


def _needs(study: _Study, packages: Packages) -> list[str]:
    """Return what a reader must have besides Python."""
    current, usage = study.current, study.usage
    needs = ["R, with the packages in r-packages.csv"] if usage.r_packages else []
    needs += [
        f"{name} {each}, which is on no public index" for name, each in packages.named.items()
    ]
    return needs + [f"the environment variable {name}" for name in _from_the_environment(current)]


def _add_description(
    root: Path, study: _Study, users: UsersFiles, left_out: list[str], needs: list[str]
) -> None:
    result, options = StudyResult(read_current(root / RESULTS), root / RESULTS), study.options
    by_id = {p.id: study.plugins[p.kind, p.path] for e in study.current.entries for p in e.parts}
    described = description.sections(result, by_id, options.metrics, measures_at(options.measures))
    commands = {tuple(p.command): p.environment["ewsim"] for p in result.results.plans if p.command}
    names = [Path(name).name for name in left_out]
    readme = description.as_readme(described, str(users.working_folder), commands, names, needs)
    write_atomically(root / "README.md", readme)
    write_atomically(root / "study.tex", description.as_latex(described))


def _from_the_environment(current: CurrentRecords) -> list[str]:
    """Name the variables that `hydra.job.env_set` takes from the caller's environment."""
    texts = (text for entry in current.entries for text in entry.plan.variables.values())
    return sorted({name for text in texts for name, _ in _REFERENCE.findall(text)})


def _r_profiles(users: UsersFiles) -> list[Path]:
    """Return the personal files that R reads when it starts, unless they are in the archive."""
    places = (folder / name for folder in (Path.cwd(), Path.home()) for name in _R_PROFILES)
    return [file for file in dict.fromkeys(places) if file.is_file() and file not in users.files]


def _for_others(
    plan: Plan, users: UsersFiles, sources: Mapping[tuple[str, str], Source], plugins: PluginsByPath
) -> Plan:
    """Return the plan with its paths leading into the archive, and none that is absolute."""

    def moved(part: Any) -> Any:
        path, plugin = without_folders(part.path), plugins.get((part.kind, part.path))
        if plugin:
            is_r = isinstance(plugin.factory, RMethod)
            path = users.as_used(plugin.provenance.files[0]) if is_r else plugin.path
        if plugin and plan.is_object(part):
            part = replace(part, fingerprint=plugin.provenance.fingerprint)
        if isinstance(part, Method):
            return replace(part, path=path, settings=_scrubbed(part.settings))
        return replace(part, factors=_scrubbed(part.factors))

    parts = {(part.kind, part.path): part for part in plan.parts}
    return replace(
        plan,
        methods=list(map(moved, plan.methods)),
        scenarios=list(map(moved, plan.scenarios)),
        swept=_scrubbed(plan.swept),
        config=_scrubbed(plan.config | {"out": RESULTS, "runner": {}}),
        sources={moved(parts[key]).path: sources[key] for key in parts if key in sources},
        working_folder=os.path.relpath(users.working_folder, RESULTS),
        configs=[
            users.as_used(file) for file in located(plan.configs, Path.cwd()) if file in users.files
        ],
        command=[_VARIABLE.sub(r"\1=...", word) for word in _scrubbed(plan.command)],
    )


def _scrubbed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _scrubbed(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_scrubbed, value))
    return without_folders(value) if isinstance(value, str) and _has_a_path(value) else value


def _has_a_path(text: str) -> bool:
    return any(
        is_absolute(text[found.start() :].partition(",")[0].rstrip("]'"))
        for found in users_files.ABSOLUTE.finditer(text)
    )


def _zipped(root: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.comment = b"ewsim archive"
        for file in filter(Path.is_file, sorted(root.rglob("*"))):
            entry = zipfile.ZipInfo(file.relative_to(root).as_posix())
            entry.external_attr = (0o100755 if entry.filename == "run.sh" else 0o100644) << 16
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()

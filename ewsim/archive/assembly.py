"""Putting an archive together."""

import io
import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ewsim.aggregate.table_options import TableOptions, measures_at
from ewsim.archive import description
from ewsim.archive.packages import Packages, packages_for
from ewsim.archive.probe import Usage
from ewsim.archive.software import software
from ewsim.archive.trial import try_archive, usage_here
from ewsim.archive.users_files import (
    ABSOLUTE,
    UsersFiles,
    is_absolute,
    named_files,
    texts_in,
    with_contents,
    without_folders,
)
from ewsim.datafiles.names import listed
from ewsim.errors import require
from ewsim.files import require_writable, write_atomically
from ewsim.notices import notify
from ewsim.plugins import provenance, scripts
from ewsim.plugins.global_generators import global_generators_restored
from ewsim.plugins.importing import locate
from ewsim.plugins.plugin import Plugin
from ewsim.plugins.r_method import RMethod
from ewsim.records import saved_code, store
from ewsim.records.current import CurrentRecords, read_current
from ewsim.report.outputs import write_outputs
from ewsim.report.study_result import StudyResult
from ewsim.simulation import environment
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Plan, Source
from ewsim.simulation.sources import located, source_of

RESULTS = "results"
_REFERENCE = re.compile(r"\$\{oc\.env:\s*(\w+)[^}]*\}")
_R_PROFILES = (".Rprofile", ".Renviron")
PluginsByPath = Mapping[tuple[str, str], Plugin]  # by kind and path


class Outcome(NamedTuple):
    included: list[str]  # the user's files, as seen from the working folder
    left_out: list[str]  # files that the study reads or names
    trial: Usage


def write_archive(folder: Path, file: Path, added: Sequence[Path]) -> Outcome:
    """Write the folder's study to a zip file. All paths must be absolute."""
    require(file.suffix == ".zip", f"{file.name} must end in .zip")
    require(not file.exists() or _is_an_archive(file), f"{file} is in the way, and is not ewsim's")
    require_writable(file.parent)
    current, options = read_current(folder), TableOptions.stored_in(folder)
    require(len(current.records), f"{folder} holds no finished replication")
    require(not current.damaged, f"a file in {folder} is damaged: repeat the run, and delete it")
    saved_code.require_unchanged(current, folder)
    _require_no_absolute_values(current)
    added = list(with_contents(added))
    usage = usage_here(folder)
    with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
        root = Path(scratch)
        with saved_code.beside_the_code(current, folder, options.measures):
            with global_generators_restored():
                plugins = dict(_plugins(current, folder))
            users, left_out = _add_code_and_results(root, current, folder, plugins, added, usage)
            packages = _add_software(root, current, folder, plugins, users, usage)
            by_id = {p.id: plugins[p.kind, p.path] for e in current.entries for p in e.parts}
            _add_description(root, by_id, users, left_out, _needs(current, packages, usage))
            profiles = _r_profiles(users) if usage.r_packages else []
        write_atomically(file, _zipped(root))
    _tell_of_variables(store.read(folder).plans)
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


def _plugins(current: CurrentRecords, folder: Path) -> Iterator[tuple[tuple[str, str], Plugin]]:
    """Load each method and process from its files, and refuse one that they do not give."""
    plugins: dict[tuple[str, str], Plugin] = {}
    for variables, own in saved_code.by_variables(saved_code.with_objects(current, folder)):
        parts = {(part.kind, part.path): part for entry in own.entries for part in entry.parts}
        with saved_code.with_variables(variables):
            plugins |= {key: IsolatedPlugin(*key, part.packed) for key, part in parts.items()}
    for part, _ in saved_code.parts_with_plans(current):
        plugin = plugins[part.kind, part.path]
        is_a_librarys = not plugin.packed and source_of(plugin) is None
        require(
            is_a_librarys or not plugin.is_edited({part.fingerprint}),
            f"{part.name}, as it is saved, is not what ran: it has been edited, or was built or "
            f"changed in memory. {scripts.REMEDY}",
        )
        yield (part.kind, part.path), plugin


def _add_code_and_results(
    root: Path,
    current: CurrentRecords,
    folder: Path,
    plugins: PluginsByPath,
    added: Sequence[Path],
    usage: Usage,
) -> tuple[UsersFiles, list[str]]:
    """Write the user's files and the results. Return those files, and others that are left out."""
    sources, options = dict(_sources(current, folder, plugins)), TableOptions.stored_in(folder)
    of_measures = _of_measures(options)
    code = [file for source in sources.values() for file in map(Path, source["files"])]
    code += usage.code
    code += [file for own in of_measures for file in own.files if not provenance.is_installed(file)]
    for plan in (plan for plan in current.plans if plan.configs):
        configs = located(plan.configs, saved_code.working_folder(plan, folder))
        for lost in (each for each in configs if not each.is_file()):
            notify(f"warning: the config {lost} is not found, and is left out")
        code += filter(Path.is_file, configs)
    roots = [Path(root) for source in sources.values() for root in source["search_path"]]
    roots += [root for own in of_measures for root in own.roots if own.files[0] in code]
    roots += usage.roots
    users = UsersFiles([*code, *added], roots)
    for file in users.files:
        write_atomically(root / users.place_of(file), file.read_bytes())
    write_atomically(root / users.working_folder / ".keep", "")

    plans = [_for_others(plan, users, sources, roots, plugins) for plan in store.read(folder).plans]
    records = current.records.astype(dict.fromkeys(store.TEXTS, object))
    for name in ("error", "warning_text", "tuning"):
        texts = records[name].dropna().unique()
        records[name] = records[name].map(
            dict(zip(texts, map(without_folders, texts), strict=True))
        )
    store.write_merged(root / RESULTS, plans, records)
    write_outputs(
        StudyResult(read_current(root / RESULTS), root / RESULTS), root / RESULTS, options
    )
    return users, _left_out(current, folder, users, set(code), usage.files)


def _of_measures(options: TableOptions) -> list[provenance.Provenance]:
    return [
        provenance.of_module(locate("measure", path)[0], path.rpartition(".")[2])
        for path in options.measures
    ]


def _add_software(
    root: Path,
    current: CurrentRecords,
    folder: Path,
    plugins: PluginsByPath,
    users: UsersFiles,
    usage: Usage,
) -> Packages:
    used = [each.provenance for each in plugins.values()]
    used += _of_measures(TableOptions.stored_in(folder))
    if changes := environment.changes(current.plans[-1].environment, environment.environment(used)):
        notify(f"note: the archive pins today's versions. Since the run: {'; '.join(changes)}")
    imports = usage.libraries.union(*(each.imports for each in used))
    packages = packages_for(provenance.versions_of(imports), users.files)
    if packages.packed:
        notify(f"note: these are from no index, and so are packed: {listed([*packages.packed])}")
    if packages.named:
        notify(
            f"warning: these are from no public index, and are compiled, so a reader must get them "
            f"from you: {listed([*packages.named])}. The trial uses yours"
        )
    for name, content in software(packages, usage.r_packages).items():
        write_atomically(root / name, content)
    return packages


def _needs(current: CurrentRecords, packages: Packages, usage: Usage) -> list[str]:
    """Return what a reader must have besides Python."""
    needs = ["R, with the packages in r-packages.csv"] if usage.r_packages else []
    needs += [
        f"{name} {each}, which is on no public index" for name, each in packages.named.items()
    ]
    return needs + [f"the environment variable {name}" for name in _from_the_environment(current)]


def _add_description(
    root: Path,
    plugins: Mapping[str, Plugin],
    users: UsersFiles,
    left_out: list[str],
    needs: list[str],
) -> None:
    result = StudyResult(read_current(root / RESULTS), root / RESULTS)
    options, plans = TableOptions.stored_in(root / RESULTS), result.results.plans
    described = description.sections(
        result, plugins, options.metrics, measures_at(options.measures)
    )
    # No command can name a function of a script.
    typed = (plan for plan in plans if plan.command and "__main__." not in " ".join(plan.command))
    commands = {tuple(plan.command): plan.environment["ewsim"] for plan in typed}
    names = [Path(name).name for name in left_out]
    readme = description.as_readme(described, str(users.working_folder), commands, names, needs)
    write_atomically(root / "README.md", readme)
    write_atomically(root / "study.tex", description.as_latex(described))


def _from_the_environment(current: CurrentRecords) -> list[str]:
    """Name the variables that `hydra.job.env_set` takes from the caller's environment."""
    texts = (text for entry in current.entries for text in entry.plan.variables.values())
    return sorted({name for text in texts for name in _REFERENCE.findall(text)})


def _tell_of_variables(plans: Sequence[Plan]) -> None:
    names = {n for p in plans for n, text in p.variables.items() if not _REFERENCE.fullmatch(text)}
    is_in_a_command = any("env_set" in word for p in plans if not p.variables for word in p.command)
    if names or is_in_a_command:
        notify(
            f"warning: the archive holds the values of {listed(sorted(names)) or 'its variables'}, "
            "from hydra.job.env_set. Give a secret with hydra.job.env_copy instead, in a new folder"
        )


def _r_profiles(users: UsersFiles) -> list[Path]:
    """Return the personal files that R reads when it starts, unless they are in the archive."""
    places = (folder / name for folder in (Path.cwd(), Path.home()) for name in _R_PROFILES)
    return [file for file in dict.fromkeys(places) if file.is_file() and file not in users.files]


def _sources(
    current: CurrentRecords, folder: Path, plugins: PluginsByPath
) -> Iterator[tuple[str, Source]]:
    """Yield each source with absolute paths. Plans of earlier releases have none of their own."""
    for part, plan in saved_code.parts_with_plans(current):
        # An earlier release counted R's package loaders among the files of an R method.
        is_r = isinstance(plugins[part.kind, part.path].factory, RMethod)
        stored = None if is_r else plan.sources.get(part.path)
        start = saved_code.working_folder(plan, folder) if stored else Path.cwd()
        if source := stored or source_of(plugins[part.kind, part.path]):
            yield part.path, _with_paths(source, lambda name, at=start: str(located([name], at)[0]))


def _with_paths(source: Source, changed: Callable[..., str]) -> Source:
    found = source.copy()
    found["files"] = list(map(changed, source["files"]))
    found["search_path"] = list(map(changed, source["search_path"]))
    return found


def _left_out(
    current: CurrentRecords, folder: Path, users: UsersFiles, code: set[Path], read: set[Path]
) -> list[str]:
    """Name the files that are read, or that code or settings name. Warn of an absolute path."""
    parts = {part.id: part for entry in current.entries for part in entry.parts}.values()
    values = {text for part in parts for _, text in saved_code.given_values(part)}
    named = set(named_files(values, [Path.cwd()]))
    for file in sorted(code):
        texts = texts_in(file)
        named.update(named_files(texts, [Path.cwd(), file.parent]))
        for text in filter(is_absolute, texts):
            notify(f"warning: {file.name} holds the absolute path {text}: make it a relative one")
    named = {file for file in named if folder not in file.parents or folder == Path.cwd()}
    return sorted(map(users.as_named, (named | read) - set(users.files)))


def _for_others(
    plan: Plan,
    users: UsersFiles,
    sources: Mapping[str, Source],
    roots: Sequence[Path],
    plugins: PluginsByPath,
) -> Plan:
    """Return the plan with its paths leading into the archive, and none that is absolute."""

    def place(name: str) -> str:
        return users.as_used(Path(name))

    def new_path(path: str) -> str:
        plugin = plugins.get(("method", path))
        is_r = plugin is not None and isinstance(plugin.factory, RMethod)
        return place(sources[path]["files"][0]) if is_r else without_folders(path)

    # The measures' folders come with every source, since a measure has none of its own.
    own = {
        new_path(path): _with_paths(
            sources[path] | {"search_path": sorted(set(map(str, roots)))}, place
        )
        for path in {part.path for part in plan.parts} & sources.keys()
    }
    return replace(
        plan,
        methods=[
            replace(m, path=new_path(m.path), settings=_scrubbed(m.settings)) for m in plan.methods
        ],
        scenarios=[replace(s, factors=_scrubbed(s.factors)) for s in plan.scenarios],
        swept=_scrubbed(plan.swept),
        config=_scrubbed(plan.config | {"out": RESULTS, "runner": {}}),
        sources=own,
        working_folder=os.path.relpath(users.working_folder, RESULTS),
        configs=[
            place(str(file)) for file in located(plan.configs, Path.cwd()) if file in users.files
        ],
        command=_scrubbed(plan.command),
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
        for found in ABSOLUTE.finditer(text)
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

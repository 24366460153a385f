"""Putting an archive together, and trying it out in another folder."""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ewsim.aggregate.table_options import TableOptions, measures_at
from ewsim.archive import description
from ewsim.archive.software import software
from ewsim.archive.users_files import (
    ABSOLUTE,
    UsersFiles,
    is_absolute,
    named_files,
    texts_in,
    with_contents,
    without_folders,
)
from ewsim.errors import InputError, require
from ewsim.files import require_writable, write_atomically
from ewsim.notices import notify
from ewsim.plugins import provenance
from ewsim.plugins.importing import locate
from ewsim.plugins.plugin import Plugin
from ewsim.plugins.r_method import RMethod
from ewsim.records import saved_code, store
from ewsim.records.current import CurrentRecords, read_current
from ewsim.records.spot_check import moved
from ewsim.report.outputs import write_outputs
from ewsim.report.study_result import StudyResult
from ewsim.simulation import environment
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import Plan, Source
from ewsim.simulation.seeds import global_generators_restored
from ewsim.simulation.sources import located, source_of

RESULTS = "results"
TRIAL_CALLS = 5  # of each method
PluginsByPath = Mapping[tuple[str, str], Plugin]  # by kind and path


class Outcome(NamedTuple):
    included: list[str]  # the user's files, as seen from the working folder
    left_out: list[str]  # files that the study names
    failure: str  # why the archive does not verify, or empty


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
    with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
        root = Path(scratch)
        with saved_code.beside_the_code(current, folder, options.measures):
            with global_generators_restored():
                plugins = dict(_plugins(current, folder))
            included, left_out = _fill(root, current, folder, options, plugins, added)
        write_atomically(file, _zipped(root))
        return Outcome(included, left_out, _trial(root))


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
    remedy = (
        "To archive it, define it at the top level of a file, with plain assignments for the "
        "values that it uses and settings for the rest, and run the study again"
    )
    try:
        entries = saved_code.with_objects(current, folder).entries
        parts = {(part.kind, part.path): part for entry in entries for part in entry.parts}
        plugins = {key: IsolatedPlugin(*key, part.packed) for key, part in parts.items()}
    except InputError as error:
        raise InputError(f"{error}. {remedy}") from error
    for part, _ in saved_code.parts_with_plans(current):
        plugin = plugins[part.kind, part.path]
        is_a_librarys = not plugin.packed and source_of(plugin) is None
        require(
            is_a_librarys or not plugin.is_edited({part.fingerprint}),
            f"{part.name}, as it is saved, is not what ran: it has been edited, or was built or "
            f"changed in memory. {remedy}",
        )
        yield (part.kind, part.path), plugin


def _fill(
    root: Path,
    current: CurrentRecords,
    folder: Path,
    options: TableOptions,
    plugins: PluginsByPath,
    added: Sequence[Path],
) -> tuple[list[str], list[str]]:
    """Write the archive's files under `root`. Return the user's that are in it, and not in it."""
    sources = dict(_sources(current, folder, plugins))
    of_measures = [
        provenance.of_module(locate("measure", path)[0], path.rpartition(".")[2])
        for path in options.measures
    ]
    code = [file for source in sources.values() for file in map(Path, source["files"])]
    code += [file for own in of_measures for file in own.files if not provenance.is_installed(file)]
    for plan in (plan for plan in current.plans if plan.configs):
        configs = located(plan.configs, saved_code.working_folder(plan, folder))
        for lost in (each for each in configs if not each.is_file()):
            notify(f"warning: the config {lost} is not found, and is left out")
        code += filter(Path.is_file, configs)
    roots = [Path(root) for source in sources.values() for root in source["search_path"]]
    roots += [root for own in of_measures for root in own.roots if own.files[0] in code]
    users = UsersFiles([*code, *with_contents(added)], roots)
    for file in users.files:
        write_atomically(root / users.place_of(file), file.read_bytes())
    write_atomically(root / users.working_folder / ".keep", "")
    left_out = _left_out(current, folder, users, set(code))

    plans = [_for_others(plan, users, sources, roots, plugins) for plan in store.read(folder).plans]
    records = current.records.astype(dict.fromkeys(store.TEXTS, object))
    for name in ("error", "warning_text", "tuning"):
        texts = records[name].dropna().unique()
        records[name] = records[name].map(
            dict(zip(texts, map(without_folders, texts), strict=True))
        )
    store.write_merged(root / RESULTS, plans, records)
    result = StudyResult(read_current(root / RESULTS), root / RESULTS)
    write_outputs(result, root / RESULTS, options)

    used = [*(plugin.provenance for plugin in plugins.values()), *of_measures]
    today = environment.environment(used)
    if changes := environment.changes(current.plans[-1].environment, today):
        notify(f"note: the archive pins today's versions. Since the run: {'; '.join(changes)}")
    files = software(environment.of_plugins(used))
    by_id = {p.id: plugins[p.kind, p.path] for entry in current.entries for p in entry.parts}
    described = description.sections(result, by_id, options.metrics, measures_at(options.measures))
    commands = list(dict.fromkeys(tuple(p.command) for p in result.results.plans if p.command))
    names = [users.as_used(file) for file in users.files]
    files["study.tex"] = description.as_latex(described).encode()
    files["README.md"] = description.as_readme(
        described,
        str(users.working_folder),
        commands,
        [Path(name).name for name in left_out],
        needs_r="r-packages.csv" in files,
    ).encode()
    for name, content in files.items():
        write_atomically(root / name, content)
    return names, left_out


def _sources(
    current: CurrentRecords, folder: Path, plugins: PluginsByPath
) -> Iterator[tuple[str, Source]]:
    """Yield each source with absolute paths. Plans of earlier releases have none of their own."""
    for part, plan in saved_code.parts_with_plans(current):
        stored = plan.sources.get(part.path)
        start = saved_code.working_folder(plan, folder) if stored else Path.cwd()
        if source := stored or source_of(plugins[part.kind, part.path]):
            yield part.path, _with_paths(source, lambda name, at=start: str(located([name], at)[0]))


def _with_paths(source: Source, changed: Callable[..., str]) -> Source:
    found = source.copy()
    found["files"] = list(map(changed, source["files"]))
    found["search_path"] = list(map(changed, source["search_path"]))
    return found


def _left_out(
    current: CurrentRecords, folder: Path, users: UsersFiles, code: set[Path]
) -> list[str]:
    """Name the files that the code or its settings name, and warn of an absolute path in it."""
    parts = {part.id: part for entry in current.entries for part in entry.parts}.values()
    values = {text for part in parts for _, text in saved_code.given_values(part)}
    named = set(named_files(values, [Path.cwd()]))
    for file in sorted(code):
        texts = texts_in(file)
        named.update(named_files(texts, [Path.cwd(), file.parent]))
        for text in filter(is_absolute, texts):
            notify(f"warning: {file.name} holds the absolute path {text}: make it a relative one")
    others = (
        file
        for file in named - set(users.files)
        if folder not in file.parents or folder == Path.cwd()
    )
    return sorted(map(os.path.relpath, others))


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
    methods = [moved(method, new_path(method.path)) for method in plan.methods]
    return replace(
        plan,
        methods=[replace(m, settings=_scrubbed(m.settings), first_id=m.id) for m in methods],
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


def _trial(root: Path) -> str:
    """Verify the archive away from the user's files, and return the first complaint if it fails."""
    command = [sys.executable, "-P", "-m", "ewsim.cli", "verify", RESULTS, f"--calls={TRIAL_CALLS}"]
    libraries = [entry for entry in sys.path if provenance.is_library_folder(Path(entry))]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(libraries)}
    ran = subprocess.run(
        command, cwd=root, env=variables, capture_output=True, text=True, errors="replace"
    )
    said = [
        line[7:]
        for line in ran.stderr.splitlines()
        if line.startswith("ewsim: ") and "compiling" not in line
    ]
    return (said[0] if said else ran.stderr[-300:] or "it ends at once") if ran.returncode else ""

"""The user's code behind a folder's records: finding it, noticing edits, and making it runnable."""

import contextlib
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from platform import python_version
from typing import Any

from hydra.core.utils import env_override
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ewsim.errors import InputError, require
from ewsim.files import kept_unchanged
from ewsim.plugins import old_fingerprints, provenance, scripts
from ewsim.plugins.importing import locate, without_bytecode
from ewsim.plugins.packing import Packed, pack
from ewsim.plugins.r_method import is_r_file
from ewsim.records.current import CurrentRecords
from ewsim.records.store import belongs_to
from ewsim.simulation.plan import Method, Plan, Scenario, Source
from ewsim.simulation.sources import has_changed, located

Part = Scenario | Method
_IS_CHECKING = "EWSIM_IS_CHECKING"  # in the environment, so that it reaches subprocesses too


def parts_with_plans(current: CurrentRecords) -> list[tuple[Part, Plan]]:
    """Return each method and process in the tables once, with the last plan that ran it."""
    shown = {(part.kind, part.name, part.path) for e in current.entries for part in e.parts}
    latest = {
        (part.kind, part.name, part.path): (part, plan)
        for plan in current.plans
        for part in plan.parts
    }
    return [found for key, found in latest.items() if key in shown]


def given_values(part: Part) -> Iterator[tuple[str, str]]:
    """Yield each factor or setting that is text, and so may name a file, with its value."""
    values = part.settings if isinstance(part, Method) else part.factors
    for name, value in values.items():
        items = value if isinstance(value, list) else [value]
        yield from ((name, each) for each in items if isinstance(each, str))


def working_folder(plan: Plan, folder: Path, more: Sequence[str] = ()) -> Path:
    """Return where the plan's run was started, if any of its files is there, and otherwise here."""
    if plan.working_folder:
        (start,) = located([plan.working_folder], folder)
        names = {source["files"][0] for source in plan.sources.values()}.union(more, plan.configs)
        names |= {text for part in plan.parts for _, text in given_values(part)}
        if any(map(is_file, located(sorted(names), start))):
            return start
    return Path.cwd()


def is_file(path: Path) -> bool:
    """Whether it is a file. Text that can be no path at all is none."""
    with contextlib.suppress(OSError, ValueError):
        return path.is_file()
    return False


def edited_and_lost(current: CurrentRecords, folder: Path) -> tuple[list[str], list[str]]:
    """Name the methods and processes whose files have changed, and those whose files are gone."""
    edited, lost = [], []
    for part, plan in parts_with_plans(current):
        if source := plan.sources.get(part.path):
            files = located(source["files"], working_folder(plan, folder))
            if not files[0].is_file():
                lost.append(f"{part.name} ({source['files'][0]})")
            elif has_changed(source, files):
                edited.append(part.name)
        elif part.fingerprint and not plan.working_folder and _is_edited_here(part):
            edited.append(part.name)
    return edited, lost


def doubts_about_code(current: CurrentRecords, folder: Path) -> Iterator[str]:
    """Yield a warning if the user's code has changed since the run. None of it is run."""
    edited, lost = edited_and_lost(current, folder)
    if edited and (python := other_python(current)):
        yield (
            f"the code of {', '.join(edited)} may have changed since its records were made, or "
            f"Python {python} read it otherwise than this one"
        )
    elif edited:
        yield (
            f"the code of {', '.join(edited)} has changed since its records were made, so these "
            "are the old code's numbers. Repeat the run to compute them anew"
        )
    if lost:
        yield f"the code of {', '.join(lost)} is not found, so it may have changed since the run"


def other_python(current: CurrentRecords) -> str:
    """Return a version of Python other than this one that ran the user's code, if there is one."""
    plans = (plan for part, plan in parts_with_plans(current) if part.path in plan.sources)
    return min({plan.environment["python"] for plan in plans} - {python_version()}, default="")


def require_unchanged(current: CurrentRecords, folder: Path) -> None:
    doubts = "; ".join(doubts_about_code(current, folder))
    require(not doubts, doubts)


def _is_edited_here(part: Part) -> bool:
    """Judge a plan that names no files, if its module is in the working folder."""
    module, _, name = part.path.rpartition(".")
    if not module or is_r_file(part.path):
        return False
    today = old_fingerprints.of_saved(module, name, Path.cwd())
    return any(today) and part.fingerprint not in today


@contextlib.contextmanager
def beside_the_code(
    current: CurrentRecords, folder: Path, measures: Sequence[str] = ()
) -> Iterator[None]:
    """Work in the folder where the latest run was started, with its code on the search path.

    That code can then start no study, and leaves no bytecode there.
    """
    modules = [path.rpartition(".")[0].replace(".", "/") for path in measures]
    plans = {id(plan): plan for _, plan in parts_with_plans(current)}.values()
    roots = {
        str(root): None
        for plan in plans
        for source in plan.sources.values()
        for root in located(source["search_path"], working_folder(plan, folder))
    }
    latest = max(
        plans, key=lambda plan: (bool(plan.sources), plan.created), default=current.plans[-1]
    )
    start = working_folder(latest, folder, [f"{module}.py" for module in modules])
    previous = list(sys.path)
    sys.path += [root for root in roots if root not in previous]
    variables = {_IS_CHECKING: "1", "PYTHONDONTWRITEBYTECODE": "1"}
    try:
        with contextlib.chdir(start), env_override(variables), without_bytecode():
            yield
    finally:
        sys.path[:] = previous


def require_not_checking() -> None:
    """Refuse to start a study from the code that `verify`, `replay` or the like has loaded."""
    require(_IS_CHECKING not in os.environ, "loading it would run a study")


def by_variables(current: CurrentRecords) -> Iterator[tuple[dict[str, str], CurrentRecords]]:
    """Split the records by what `hydra.job.env_set` gave their calls, and yield that with each."""
    groups = defaultdict(list)
    for entry in {entry.key: entry for entry in current.entries}.values():
        groups[tuple(sorted(entry.plan.variables.items()))].append(entry)
    for stored, entries in groups.items():
        try:
            variables: Any = OmegaConf.to_container(OmegaConf.create(dict(stored)), resolve=True)
        except OmegaConfBaseException as error:
            cause = str(error).splitlines()[0].rpartition(": ")[2].strip('"')
            raise InputError(f"the study takes a variable from the environment: {cause}") from error
        records = current.records[belongs_to(current.records, [each.key for each in entries])]
        yield variables, replace(current, entries=entries, records=records)


@contextlib.contextmanager
def with_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set the variables. Afterwards forget the user's modules, which may have read them."""
    known = set(sys.modules)
    try:
        with env_override(variables):
            yield
    finally:
        for name in provenance.own_modules().keys() - known:
            del sys.modules[name]


def with_objects(current: CurrentRecords, folder: Path) -> CurrentRecords:
    """Give the entries each function that was passed to `ewsim.run`, as its file defines it."""
    packed = {}
    for part, plan in parts_with_plans(current):
        if (source := plan.sources.get(part.path)) and source["module"]:
            with kept_unchanged(folder):
                packed[part.path] = _packed(source, working_folder(plan, folder))

    def runnable(part: Any) -> Any:
        return replace(part, packed=packed[part.path]) if part.path in packed else part

    entries = [
        replace(entry, scenario=runnable(entry.scenario), method=runnable(entry.method))
        for entry in current.entries
    ]
    return replace(current, entries=entries)


def unconfirmed(current: CurrentRecords) -> list[str]:
    """Name the functions from `with_objects` whose fingerprints are not those of the run."""
    parts = (part for entry in current.entries for part in entry.parts)
    objects = {(part.name, part.fingerprint): part.packed for part in parts if part.packed}
    names = (
        name
        for (name, stored), packed in objects.items()
        if stored != packed.provenance.fingerprint and stored != packed.old_fingerprints().later
    )
    return list(dict.fromkeys(names))


def require_as_it_ran(current: CurrentRecords, folder: Path) -> None:
    """Refuse a function that its unedited file does not give as it was in memory."""
    edited = edited_and_lost(current, folder)[0]
    for name in (name for name in unconfirmed(current) if name not in edited):
        require(
            other_python(current),
            f"{name}, as it is saved, is not what ran: it was built or changed in memory. "
            + scripts.REMEDY,
        )


def _packed(source: Source, start: Path) -> Packed:
    module, name = source["module"], source["name"]
    if module == "__main__":
        with kept_unchanged(start):
            return pack(scripts.load(name, located(source["files"], start)[0]))
    return pack(locate("function", f"{module}.{name}")[1])

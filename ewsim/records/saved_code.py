"""The user's code behind a folder's records: noticing edits, and making it runnable again."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from platform import python_version
from typing import Any, Literal, NamedTuple

from hydra.core.utils import env_override
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ewsim.errors import InputError, require
from ewsim.files import write_atomically
from ewsim.plugins.calling import global_generators_restored
from ewsim.plugins.packing import Packed
from ewsim.plugins.plugin import without_bytecode
from ewsim.plugins.provenance import Provenance
from ewsim.records.current import CurrentRecords
from ewsim.records.spot_check import with_todays_code
from ewsim.simulation.environment import has_changed, located
from ewsim.simulation.isolation import IsolatedPlugin
from ewsim.simulation.plan import UNKNOWN, Method, Part, Plan, hash_of_variables

_IS_REOPENED = "EWSIM_IS_REOPENED"  # in the environment, so that it reaches subprocesses too


class Reopened(NamedTuple):
    """A folder whose calls can be made again."""

    current: CurrentRecords  # whose entries have the code as it is now
    plugins: dict[tuple[str, str], IsolatedPlugin]  # by kind and path
    variables: dict[str, str]


@contextlib.contextmanager
def reopened(
    current: CurrentRecords, folder: Path, measures: Sequence[str] = ()
) -> Iterator[Reopened]:
    """Load the entries' code, in the working folder and with the variables of the latest run.

    That code can start no study, and leaves no bytecode there.
    """
    parts, latest = parts_with_plans(current), _latest_plan(current)
    roots = {
        str(root): None
        for part, plan in parts
        if part.path in plan.sources
        for root in located(plan.sources[part.path]["search_path"], working_folder(plan, folder))
    }
    modules = [f"{path.rpartition('.')[0].replace('.', '/')}.py" for path in measures]
    variables, previous = _resolved(latest.variables), list(sys.path)
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.chdir(working_folder(latest, folder, modules)))
        own = {_IS_REOPENED: "1", "PYTHONDONTWRITEBYTECODE": "1"}
        for context in (
            env_override(variables | own),
            without_bytecode(),
            global_generators_restored(),
        ):
            stack.enter_context(context)
        stack.callback(sys.path.__setitem__, slice(None), previous)
        sys.path += [root for root in roots if root not in previous]
        plugins = {
            (part.kind, part.path): IsolatedPlugin(
                part.kind, part.path, _stored(part, plan, folder)
            )
            for part, plan in parts
        }

        def today(part: Any) -> Any:
            return with_todays_code([part], plugins[part.kind, part.path])[part.id]

        entries = [
            replace(e, scenario=today(e.scenario), method=today(e.method)) for e in current.entries
        ]
        yield Reopened(replace(current, entries=entries), plugins, variables)


def require_not_reopened() -> None:
    """Refuse to start a study from the code that `verify`, `replay` or the like has loaded."""
    require(_IS_REOPENED not in os.environ, "loading it would run a study")


def store_objects(parts: Sequence[Part], folder: Path) -> None:
    """Save each function that was passed to `ewsim.run`, as the workers get it."""
    for path, packed in {_pickle_of(part, folder): part.packed for part in parts}.items():
        if packed:
            write_atomically(path, packed.pickled)


def _stored(part: Part, plan: Plan, folder: Path) -> Packed | None:
    if not plan.is_object(part):
        return None
    require(
        (file := _pickle_of(part, folder)).is_file(),
        f"{part.name} was passed to ewsim.run under Python {plan.environment['python']}, and is "
        f"not stored for this Python, as {file}: repeat that run, which stores it",
    )
    source = plan.sources[part.path]
    path = f"{source['module']}.{source['name']}"
    return Packed(file.read_bytes(), Provenance(part.fingerprint), path)


def _pickle_of(part: Part, folder: Path) -> Path:
    """Return its file, which names the Python, since another may crash on its bytecode."""
    return folder / "records" / f"{part.fingerprint}.{sys.implementation.cache_tag}.pickle"


def _resolved(variables: dict[str, str]) -> Any:
    try:
        return OmegaConf.to_container(OmegaConf.create(variables), resolve=True)
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0].rpartition(": ")[2].strip('"')
        raise InputError(f"the study takes a variable from the environment: {cause}") from error


def parts_with_plans(current: CurrentRecords) -> list[tuple[Part, Plan]]:
    """Return each method and process in the tables once, with the last plan that ran it."""
    shown = {(part.kind, part.name, part.path) for e in current.entries for part in e.parts}
    latest = {
        (part.kind, part.name, part.path): (part, plan)
        for plan in current.plans
        for part in plan.parts
    }
    return [found for key, found in latest.items() if key in shown]


def _latest_plan(current: CurrentRecords) -> Plan:
    """Return the last plan that ran any of the user's code in the tables, or else the last."""
    plans = (plan for _, plan in parts_with_plans(current))
    return max(plans, key=lambda p: (bool(p.sources), p.created), default=current.plans[-1])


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
        names = {name for own in plan.sources.values() for name in own["files"][:1] or ["."]}
        names |= {text for part in plan.parts for _, text in given_values(part)}
        paths = located(sorted(names.union(more, plan.configs)), start)
        if any(map(os.path.isfile, paths)) or ("." in names and start.is_dir()):
            return start
    return Path.cwd()


def state_of(part: Part, plan: Plan, folder: Path) -> Literal["edited", "lost", ""]:
    """Say whether its files have changed since the plan ran, or are gone. None of them is run."""
    if not (source := plan.sources.get(part.path)) or not source["files"]:
        return ""
    files = located(source["files"], working_folder(plan, folder))
    if not all(file.is_file() for file in files):
        return "" if plan.is_object(part) else "lost"
    return "edited" if has_changed(source, files) else ""


def doubts_about_code(current: CurrentRecords, folder: Path) -> Iterator[str]:
    """Yield a warning if the user's code has changed since the run, or is not found."""
    states = [
        (part, plan, state_of(part, plan, folder)) for part, plan in parts_with_plans(current)
    ]
    edited = ", ".join(part.name for part, _, state in states if state == "edited")
    if edited and (python := other_python(current)):
        yield (
            f"the code of {edited} may have changed since its records were made, or "
            f"Python {python} read it otherwise than this one"
        )
    elif edited:
        yield (
            f"the code of {edited} has changed since its records were made, so these are the old "
            "code's numbers. Run it again to compute them anew"
        )
    lost = ", ".join(
        f"{part.name} ({', '.join(plan.sources[part.path]['files'])})"
        for part, plan, state in states
        if state == "lost"
    )
    if lost:
        yield f"the code of {lost} is not found, so it may have changed since the run"


def doubts_about_calls(current: CurrentRecords, folder: Path) -> Iterator[str]:
    """Yield each known reason why a call may not be made again as it was."""
    yield from doubts_about_code(current, folder)
    plan = _latest_plan(current)
    if plan.variables_hash not in (UNKNOWN, hash_of_variables(_resolved(plan.variables))):
        yield f"a variable among {', '.join(plan.variables)} has another value than in the run"


def other_python(current: CurrentRecords) -> str:
    """Return a version of Python other than this one that ran the user's code, if there is one."""
    plans = (plan for part, plan in parts_with_plans(current) if part.path in plan.sources)
    return min({plan.environment["python"] for plan in plans} - {python_version()}, default="")


def require_unchanged(current: CurrentRecords, folder: Path) -> None:
    doubts = "; ".join(doubts_about_calls(current, folder))
    require(not doubts, doubts)

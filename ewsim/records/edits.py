"""Noticing, without running it, that a user's code has changed since its records were made."""

from collections.abc import Iterator
from pathlib import Path

from ewsim.plugins import provenance
from ewsim.plugins.r_method import is_r_file
from ewsim.records.current import CurrentRecords
from ewsim.simulation.plan import Method, Plan, Scenario
from ewsim.simulation.sources import files_of, has_changed


def parts_with_plans(current: CurrentRecords) -> list[tuple[Scenario | Method, Plan]]:
    """Return each method and process in the tables once, with the last plan that ran it."""
    shown = {(part.kind, part.name, part.path) for e in current.entries for part in e.parts}
    latest = {
        (part.kind, part.name, part.path): (part, plan)
        for plan in current.plans
        for part in plan.parts
    }
    return [found for key, found in latest.items() if key in shown]


def search_folders(plan: Plan, folder: Path) -> list[Path]:
    """Return where the plan's files may be: where the run was started, or else here."""
    return [folder / plan.working_folder, Path.cwd()] if plan.working_folder else [Path.cwd()]


def doubts_about_code(current: CurrentRecords, folder: Path) -> Iterator[str]:
    """Yield a warning for the methods and processes whose files have changed, or are gone."""
    changed, lost = [], []
    for part, plan in parts_with_plans(current):
        if source := plan.sources.get(part.path):
            if not (files := files_of(source, search_folders(plan, folder))):
                lost.append(f"{part.name} ({source['files'][0]})")
            elif has_changed(source, files):
                changed.append(part.name)
        elif plan.format in (2, 3) and _is_edited_here(part):
            changed.append(part.name)
    if changed:
        yield (
            f"the code of {', '.join(changed)} has changed since its records were made, so these "
            "are the old code's numbers. Repeat the run to compute them anew"
        )
    if lost:
        yield f"the code of {', '.join(lost)} is not found, so it may have changed since the run"


def _is_edited_here(part: Scenario | Method) -> bool:
    """Judge a plan that names no files, if its module is in the working folder."""
    module, _, name = part.path.rpartition(".")
    if not module or is_r_file(part.path):
        return False
    today = provenance.of_saved(module, name, Path.cwd())
    known = (today.fingerprint_in_format_2, today.fingerprint_in_format_3)
    return bool(today.files) and part.fingerprint not in known

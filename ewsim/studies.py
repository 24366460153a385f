"""Running a study, and opening a stored one. The command is a thin layer over these."""

import tempfile
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ewsim.errors import require
from ewsim.execution.conductor import Run
from ewsim.notices import notify
from ewsim.progress import progress_display
from ewsim.records import results
from ewsim.report.outputs import write_outputs
from ewsim.report.study_result import StudyResult
from ewsim.report.trouble import tell_of_trouble
from ewsim.study.composing import compose_jobs
from ewsim.study.config import Job
from ewsim.study.hydra_app import Request
from ewsim.study.keywords import as_overrides

FilePath = str | PathLike[str]


def run(
    *overrides: str,
    multirun: bool = False,
    config_dir: FilePath | None = None,
    config_name: str = "config",
    save: bool = False,
    **keys: Any,
) -> StudyResult:
    """Run a study, or what its folder still lacks of it.

    Parameters
    ----------
    *overrides : str
        As on the command line, such as "+experiment=mine" or, with `multirun`, "seed=1,2".
    multirun, config_dir, config_name
        As the command's -m, --config-dir and --config-name.
    save : bool
        Without `out` nothing is left on disk. With `save`, the command's default folder is used.
    **keys
        The command's keys, such as `study="beta"`, `reps=50` or `scenario={"rho": [0, 0.5]}`.
        `methods` and `process` also take functions and classes, and `methods` a dict of them.
    """
    job, planned = _plan(overrides, multirun, config_dir, config_name, keys)
    if save or job.names_folder:
        return _carry_out(planned, Path(job.settings.out).expanduser(), is_kept=True)
    require(not job.launcher, "a launcher needs a folder that its tasks share: give `out`")
    with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
        return _carry_out(planned, Path(scratch), is_kept=False)


def dry_run(
    *overrides: str,
    multirun: bool = False,
    config_dir: FilePath | None = None,
    config_name: str = "config",
    save: bool = False,
    **keys: Any,
) -> pd.DataFrame:
    """What `run` would compute: each method's `scenarios`, `calls` and estimated `core_seconds`.

    It makes a few calls, to check the stored records and to time the methods, and writes nothing.
    """
    job, planned = _plan(overrides, multirun, config_dir, config_name, keys)
    if save or job.names_folder:
        return planned.forecast(Path(job.settings.out).expanduser())
    with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
        return planned.forecast(Path(scratch))


def load(folder: FilePath) -> StudyResult:
    """The results in an output folder, from its records."""
    path = Path(folder).expanduser()
    result = StudyResult(results.load(path), path)
    tell_of_trouble(result)
    return result


def _plan(
    overrides: tuple[str, ...],
    multirun: bool,
    config_dir: FilePath | None,
    config_name: str,
    keys: dict[str, Any],
) -> tuple[Job, Run]:
    for each in overrides:
        require(isinstance(each, str), f"an override is text such as 'reps=50', not {each!r:.60}")
    more, packed = as_overrides(keys)
    folder = None if config_dir is None else Path(config_dir).expanduser()
    request = Request([*overrides, *more], multirun, folder, config_name)
    jobs = compose_jobs(request)
    return jobs[0], Run(request, jobs, packed)


def _carry_out(planned: Run, folder: Path, is_kept: bool) -> StudyResult:
    with progress_display() as progress:
        outcome = planned.carry_out(folder, progress)
    shown = results.select(outcome.stored)
    result = StudyResult(shown, folder, outcome.always_failing, outcome.has_computed)
    if is_kept:
        write_outputs(result, folder, redraw=outcome.has_computed)
    else:
        result.detach()
    tell_of_trouble(result)
    for name in outcome.always_failing:
        notify(f"error: {name} failed on every call")
    return result

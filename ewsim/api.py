"""Running a study and opening a stored one. The command is a thin layer over these functions."""

import contextlib
import tempfile
from collections.abc import Iterator
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from hydra.core.utils import env_override

from ewsim.config.hydra_session import RunRequest
from ewsim.config.overrides import as_overrides
from ewsim.config.sweep import compose_points
from ewsim.data import Data, Truth
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.plugins.calling import global_generators_restored
from ewsim.plugins.packing import Packed
from ewsim.progress import progress_display
from ewsim.records import store
from ewsim.records.current import current_records, read_current
from ewsim.records.saved_code import require_not_reopened
from ewsim.report.outputs import reserve_outputs, write_outputs
from ewsim.report.study_result import StudyResult
from ewsim.report.trouble import report_trouble
from ewsim.settings import require_switches
from ewsim.simulation.grid import Planner
from ewsim.simulation.replication import Replicator

if TYPE_CHECKING:
    from ewsim.runner.run import Run

FilePath = str | PathLike[str]
MOST_REWRITES = 2  # of the tables, while other runs add records


def run(
    *overrides: str,
    multirun: bool = False,
    config_dir: FilePath | None = None,
    config_name: str = "config",
    save: bool = False,
    **keys: Any,
) -> StudyResult:
    """Run a simulation study, or the part of it that its folder still lacks.

    Parameters
    ----------
    *overrides : str
        Keys as on the command line, such as `"+experiment=mine"` or `"seed=1,2"`.
    multirun : bool
        Sweep over the overrides that have several values, as the command's `-m` does.
    config_dir : path, optional
        A folder with Hydra configs of your own.
    config_name : str
        The primary config, if it is one of your own.
    save : bool
        Keep the results in the command's default folder. Without this or the key `out`, nothing
        is left on disk.
    **keys
        The command's keys, such as `study="beta"`, `reps=50` or `scenario={"rho": [0, 0.5]}`.
        `scenarios` also takes a data frame.
        `methods`, `competitors` and `process` also take functions and classes, and the first two a
        dict that names them. An object runs as it is in memory, and a path as its file is saved.

    Returns
    -------
    StudyResult
        The summaries and the records, as data frames.

    Raises
    ------
    InputError
        If a key, a method or a process cannot be used. Nothing has been computed then.

    Examples
    --------
    >>> import ewsim
    >>> result = ewsim.run(study="beta", methods=["ls"], scenario={"rho": [0, 0.5]}, reps=20)
    >>> result.summary[["rho", "method", "metric", "value"]].round(2)
       rho method    metric  value
    0  0.0     LS  coverage   0.90
    1  0.0     LS    length   0.43
    2  0.5     LS  coverage   0.95
    3  0.5     LS    length   0.50
    """
    planned = _planned(*_request(overrides, multirun, config_dir, config_name, keys), save)
    is_kept = planned.is_kept
    require(
        is_kept or not planned.launcher,
        "a launcher needs a folder that its tasks share: give `out`",
    )
    with _folder_of(planned) as folder:
        if is_kept:
            reserve_outputs(planned.grids, folder)
        with progress_display() as progress:
            stored, has_computed, failed_methods = planned.carry_out(folder, progress)
        for _ in range(1 + MOST_REWRITES):
            result = StudyResult(current_records(stored), folder, failed_methods, has_computed)
            if not is_kept:
                result.detach()
                break
            write_outputs(result, folder, redraw=has_computed)
            if not store.has_more(folder, stored):
                break
            stored = store.read(folder)  # or these tables would replace those of a later run
    report_trouble(result)
    for name in failed_methods:
        notify(f"error: {name} failed on every call")
    return result


def dry_run(
    *overrides: str,
    multirun: bool = False,
    config_dir: FilePath | None = None,
    config_name: str = "config",
    save: bool = False,
    **keys: Any,
) -> pd.DataFrame:
    """Say what `run` would compute and how long that would take, and write nothing.

    It makes a few calls, to check the stored records and to time the methods.

    Parameters
    ----------
    *overrides, multirun, config_dir, config_name, save, **keys
        As for `run`. With `save`, it takes account of the records in the default folder.

    Returns
    -------
    pandas.DataFrame
        A row for each `method` that has work left, with its numbers of `scenarios` and `calls`,
        and the estimated `core_seconds`. Its `attrs["cores"]` says how many `jobs` would use here,
        and `attrs["reused"]` how many further calls `reuse` would supply.

    Examples
    --------
    >>> import ewsim
    >>> ewsim.dry_run(study="table_1", methods=["ls"], reps=100).drop(columns="core_seconds")
      method  scenarios  calls
    0     ls          8    800
    """
    planned = _planned(*_request(overrides, multirun, config_dir, config_name, keys), save)
    with _folder_of(planned) as folder:
        return planned.forecast(folder)


def draw(
    *overrides: str,
    rep: int = 0,
    config_dir: FilePath | None = None,
    config_name: str = "config",
    **keys: Any,
) -> tuple[Data, Truth]:
    """Draw the data set that a run with these keys uses in one replication of one scenario.

    Parameters
    ----------
    *overrides, rep, config_dir, config_name, **keys
        `rep` is the replication, from 0. The others are as for `run`, and must give one scenario.

    Returns
    -------
    tuple of Data and Truth
        What each method gets, and the true values.

    Examples
    --------
    >>> import ewsim
    >>> data, truth = ewsim.draw(rep=3, study="beta", scenario={"n": 50, "overlap": 1})
    >>> data.z.shape
    (50, 500)
    """
    require(isinstance(rep, Integral) and rep >= 0, f"rep must be a whole number from 0: {rep!r}")
    request, packed = _request(overrides, False, config_dir, config_name, keys)
    points, planner = compose_points(request), Planner(packed)
    with env_override(points[0].variables), global_generators_restored():
        scenarios = (scenario for point in points for scenario, _ in planner.scenarios(point))
        scenario, other = next(scenarios), next(scenarios, None)
        require(not other, f"draw needs one scenario, and these keys give {scenario} and {other}")
        return Replicator().sample(scenario, int(rep))


def load(folder: FilePath) -> StudyResult:
    """Open the results of an earlier run, without computing any replication.

    Parameters
    ----------
    folder : path
        The run's output folder.

    Returns
    -------
    StudyResult
        The summaries, worked out afresh from the folder's records.

    Examples
    --------
    >>> import ewsim
    >>> _ = ewsim.run(study="beta", methods=["ls"], reps=20, out="outputs/oracle")
    >>> ewsim.load("outputs/oracle").summary[["method", "metric", "reps"]]
      method    metric  reps
    0     LS  coverage    20
    1     LS    length    20
    """
    path = Path(folder).expanduser()
    result = StudyResult(read_current(path), path)
    report_trouble(result)
    return result


def _planned(request: RunRequest, packed: dict[str, Packed], save: bool) -> "Run":
    from ewsim.runner.run import Run  # which Windows cannot import, and `load` does not need

    require_not_reopened()
    require_switches(multirun=request.multirun, save=save)
    return Run(request, packed, save)


def _request(
    overrides: tuple[str, ...],
    multirun: bool,
    config_dir: FilePath | None,
    config_name: str,
    keys: dict[str, Any],
) -> tuple[RunRequest, dict[str, Packed]]:
    for each in overrides:
        require(isinstance(each, str), f"an override is text such as 'reps=50', not {each!r:.60}")
    more, packed = as_overrides(keys)
    folder = None if config_dir is None else Path(config_dir).expanduser()
    return RunRequest([*overrides, *more], multirun, folder, config_name), packed


@contextlib.contextmanager
def _folder_of(planned: "Run") -> Iterator[Path]:
    """The run's output folder, or a temporary one if nothing is to be kept."""
    if planned.is_kept:
        yield planned.out
    else:
        with tempfile.TemporaryDirectory(prefix="ewsim-") as scratch:
            yield Path(scratch)

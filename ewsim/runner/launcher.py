"""Handing a run's tasks to SLURM or another Hydra launcher, and checking that they finish."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import joblib
from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from ewsim.config import hydra_session
from ewsim.config.overrides import quoted
from ewsim.config.schema import LauncherConfig
from ewsim.cores import worker_count
from ewsim.errors import one_line, require
from ewsim.notices import notify
from ewsim.records import store
from ewsim.runner import slurm
from ewsim.runner.array_tasks import ArrayTask, unfinished
from ewsim.runner.missing import NO_RETRY, always_failing
from ewsim.simulation.replication import compile_kernels
from ewsim.text import counted


def launch(
    tasks: Sequence[ArrayTask], launcher: LauncherConfig, request: hydra_session.RunRequest
) -> int:
    """Run the tasks that have calls left, and return their number.

    `request` must describe a single point of the sweep.
    """
    folder, retry = tasks[0].options.folder, tasks[0].workload.retry
    stored_calls = store.read(folder).calls
    wanted = [task for task, _ in unfinished(tasks, retry, stored_calls)]
    if not wanted:
        return 0
    compile_kernels(
        (m for task in wanted for _, m in task.workload.plans[0].pairs), for_others=True
    )
    error = ""
    if launcher.is_slurm:
        slurm.submit_and_wait(unfinished(wanted, retry, stored_calls), launcher, folder)
        error = slurm.last_error(launcher)
    else:
        notify(f"submitting {counted(len(wanted), 'task')}")
        error = _run_through_hydra(sharing_cores(wanted, launcher), launcher, request)

    calls = store.read(folder).calls
    given_up = always_failing(
        [task.workload.plans[0] for task in tasks if task.workload.part == 0], calls
    )
    left = sum(
        any(method.id not in given_up for _, method in missing.pairs)
        for _, missing in unfinished(wanted, NO_RETRY, calls)
    )
    reason = f" ({error})" if error else ""
    require(
        not left,
        f"{left} of {counted(len(wanted), 'task')} did not finish{reason}; "
        f"the logs are in {launcher.logs}, and the same command resumes",
    )
    return len(wanted)


def sharing_cores(tasks: list[ArrayTask], launcher: LauncherConfig) -> list[ArrayTask]:
    """Divide `jobs=all` among the tasks, if the launcher runs several at once on this machine."""
    if tasks[0].options.jobs != "all" or not launcher.is_on_this_machine:
        return tasks
    at_once = joblib.effective_n_jobs(launcher.options.get("n_jobs", len(tasks)))
    jobs = max(worker_count("all") // min(at_once, len(tasks)), 1)
    return [replace(task, options=replace(task.options, jobs=jobs)) for task in tasks]


def _run_through_hydra(
    tasks: list[ArrayTask], launcher: LauncherConfig, request: hydra_session.RunRequest
) -> str:
    """Run the tasks with a Hydra launcher plug-in, and return its error or an empty string."""
    with hydra_session.session(request) as hydra:
        config = hydra.compose_config(
            request.config_name, list(request.overrides), RunMode.MULTIRUN
        )
        config.hydra.sweep.dir = launcher.logs
        Path(launcher.logs).mkdir(parents=True, exist_ok=True)
        context = HydraContext(hydra.config_loader, Callbacks())
        plugin = Plugins.instance().instantiate_launcher(
            context, functools.partial(_run_one, tasks), config
        )
        own_folder = f"hydra.sweep.dir={quoted(launcher.logs)}"
        batch = [
            [*config.hydra.overrides.task, own_folder, f"+task={number}"]
            for number in range(len(tasks))
        ]
        try:
            for returned in plugin.launch(batch, initial_job_idx=0):
                _ = returned.return_value  # raises what the task raised
        except Exception as error:
            return one_line(error)[:300]
    return ""


def _run_one(tasks: Sequence[ArrayTask], config: DictConfig) -> None:
    tasks[config.task]()

"""Handing a run to a Hydra launcher, such as submitit's for SLURM."""

import functools
import shutil
import subprocess
import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from threading import Thread
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig

from ewsim.errors import one_line, require
from ewsim.execution.runner import Execution, Progress, missing_calls, run
from ewsim.study.config import Job, hydra_session
from ewsim.study.plan import Plan
from ewsim.study.replication import compile_kernels

POLL_SECONDS = 5
SUBMIT_SECONDS = 120  # for the tasks to show up in the queue


def array_tasks(
    jobs: Sequence[Job], plans: Sequence[Plan], execution: Execution
) -> list[tuple[Plan, Execution]]:
    """Each job split by replication into `runner.tasks` parts, less those already complete."""
    unfinished = {
        (call.scenario.id, call.method.id, call.rep)
        for calls in missing_calls(plans, execution)
        for call in calls
    }
    return [
        (plan, replace(execution, shard=(part, job.runner.tasks)))
        for job, plan in zip(jobs, plans, strict=True)
        for part in range(job.runner.tasks)
        if any(
            (scenario.id, method.id, rep) in unfinished
            for scenario, method in plan.pairs
            for rep in range(part, plan.reps, job.runner.tasks)
        )
    ]


def launch(job: Job, tasks: Sequence[tuple[Plan, Execution]], progress: Progress) -> str:
    """Submit the tasks with the job's launcher and wait. Returns the launcher's error, if any."""
    is_slurm = job.launcher.endswith(".SlurmLauncher")
    require(not is_slurm or shutil.which("sbatch"), "sbatch is not here: submit from a login node")
    compile_kernels(method for plan, _ in tasks for _, method in plan.pairs)
    function = functools.partial(_run_array_task, tasks, progress)
    name, errors = f"ewsim-{uuid.uuid4().hex[:6]}", []
    overrides = [*job.overrides, f"+task=range({len(tasks)})"]
    overrides += [f"hydra.launcher.name={name}"] * is_slurm

    def submit_and_wait(engine: Any) -> None:
        try:
            engine.multirun("config", function, overrides)
        except Exception as error:
            errors.append(one_line(error)[:300])

    with hydra_session():
        waiter = Thread(target=submit_and_wait, args=[GlobalHydra.instance().hydra], daemon=True)
        waiter.start()
        if is_slurm:
            _wait_for_empty_queue(name, waiter)
        else:
            waiter.join()
    return "".join(errors)


def _wait_for_empty_queue(name: str, waiter: Thread) -> None:
    """submitit gives up at the first failed task, and without SLURM's accounting it waits for a
    cancelled one for ever. The queue itself knows when all have ended.
    """
    patience, last_seen = SUBMIT_SECONDS, time.monotonic()
    while True:
        was_waiting = waiter.is_alive()
        listing = subprocess.run(["squeue", "--noheader", "--name", name], capture_output=True)
        if listing.stdout or (listing.returncode and was_waiting):
            patience, last_seen = 2 * POLL_SECONDS, time.monotonic()
        elif not was_waiting or time.monotonic() - last_seen > patience:
            return
        time.sleep(POLL_SECONDS)


def _run_array_task(
    tasks: Sequence[tuple[Plan, Execution]], progress: Progress, config: DictConfig
) -> None:
    plan, execution = tasks[config.task]
    run([plan], execution, progress)

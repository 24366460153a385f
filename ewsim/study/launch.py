"""Handing a run to a Hydra launcher, such as submitit's for SLURM."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from hydra.core.global_hydra import GlobalHydra
from omegaconf import DictConfig

from ewsim.errors import InputError, one_line
from ewsim.study.config import Job, hydra_session
from ewsim.study.plan import Plan
from ewsim.study.replication import compile_kernels
from ewsim.study.runner import Execution, Progress, missing_calls, run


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


def launch(job: Job, tasks: Sequence[tuple[Plan, Execution]], progress: Progress) -> None:
    """Submit the tasks with the launcher that `job` configures, and wait for them."""
    compile_kernels(method for plan, _ in tasks for _, method in plan.pairs)
    function = functools.partial(_run_array_task, tasks, progress)
    with hydra_session():
        engine = GlobalHydra.instance().hydra
        assert engine is not None
        try:
            engine.multirun("config", function, [*job.overrides, f"+task=range({len(tasks)})"])
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the launcher reports {one_line(error):.300}. Tasks still queued carry on; "
                f"their logs are in {job.settings.out}/logs, and the same command resumes"
            ) from error


def _run_array_task(
    tasks: Sequence[tuple[Plan, Execution]], progress: Progress, config: DictConfig
) -> None:
    plan, execution = tasks[config.task]
    run([plan], execution, progress)

"""Array tasks on SLURM.

Hydra's launcher composes a config for every task, hides the job ids, and without SLURM's accounting
waits for a cancelled task for ever. So its settings go straight to submitit, and the ids are kept
in the output folder, where a second command finds them.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ewsim.errors import InputError, one_line
from ewsim.execution import squeue
from ewsim.execution.array_task import ArrayTask, unfinished
from ewsim.execution.work import Missing
from ewsim.files import write_atomically
from ewsim.notices import notify
from ewsim.records import store
from ewsim.study.config import Launcher
from ewsim.text import counted


@dataclass(frozen=True)
class Submitted:
    """A task in the queue, and the calls that it will see to."""

    job: squeue.Job
    pairs: frozenset[tuple[str, str]]  # the ids of scenario and method
    reps: range

    def covers_any(self, missing: Missing) -> bool:
        rows = [row for row, (s, m) in enumerate(missing.pairs) if (s.id, m.id) in self.pairs]
        own = missing.is_missing[:, self.reps.start : self.reps.stop : self.reps.step]
        return bool(own[rows].any())


def run(wanted: Iterable[tuple[ArrayTask, Missing]], launcher: Launcher, folder: Path) -> None:
    """Submit each task once, but only after any queued task that shares its work has ended."""
    earlier = _still_queued(folder)
    awaited: set[squeue.Job] = set()
    free: list[ArrayTask] = []
    held: list[ArrayTask] = []
    for task, missing in wanted:
        sharing = {each.job for each in earlier if each.covers_any(missing)}
        awaited |= sharing
        (held if sharing else free).append(task)
    if awaited:
        notify(f"waiting for {counted(len(awaited), 'task')} that an earlier command submitted")
    own = _submit(free, launcher, folder)
    squeue.wait_for(awaited)
    if held:
        left = unfinished(held, held[0].work.retry, store.read(folder).calls)
        own += _submit([task for task, _ in left], launcher, folder)
    squeue.wait_for(own)


def last_error(launcher: Launcher) -> str:
    """From the logs of the tasks that this command submitted."""
    logs = Path(launcher.options["submitit_folder"].partition("%")[0]).rglob("*.err")
    lines = (line for log in logs for line in log.read_text(errors="replace").splitlines())
    return next((line[:300] for line in lines if re.search(r"Error: |slurmstepd.*error", line)), "")


def _submit(tasks: Sequence[ArrayTask], launcher: Launcher, folder: Path) -> list[squeue.Job]:
    if not tasks:
        return []
    notify(f"submitting {counted(len(tasks), 'task')}. They carry on if you stop this command.")
    clusters = _clusters(launcher)
    jobs, size = [], squeue.largest_array(clusters)
    for begin in range(0, len(tasks), size):
        array = tasks[begin : begin + size]
        try:
            ids = [job.job_id for job in _executor(launcher).submit_array(array)]
        except Exception as error:
            raise InputError(f"SLURM refused the tasks: {one_line(error)[:400]}") from error
        added = squeue.identified(ids, clusters)
        _remember(added, array, folder)
        jobs += added
    return jobs


def _clusters(launcher: Launcher) -> str:
    """Where sbatch sends the tasks. Its environment comes before the script's own options."""
    options = launcher.options.get("additional_parameters") or {}
    named = [os.environ.get(name) for name in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")]
    named += [options.get(name) for name in ("clusters", "cluster")]
    return str(next(filter(None, named), ""))


def _executor(launcher: Launcher) -> Any:
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    options = dict(launcher.options)
    executor = submitit.AutoExecutor(
        options.pop("submitit_folder"),
        "slurm",
        slurm_max_num_timeout=options.pop("max_num_timeout"),
    )
    general = BaseQueueConf.__dataclass_fields__
    executor.update_parameters(
        **{key if key in general else f"slurm_{key}": value for key, value in options.items()}
    )
    return executor


def _remember(jobs: Sequence[squeue.Job], tasks: Sequence[ArrayTask], folder: Path) -> None:
    """One file for the array, which lists each plan's pairs once."""
    plans: dict[int, dict[str, Any]] = {}
    for job, task in zip(jobs, tasks, strict=True):
        (plan,), work = task.work.plans, task.work
        if id(plan) not in plans:
            plans[id(plan)] = {"pairs": [(s.id, m.id) for s, m in plan.pairs], "tasks": []}
        plans[id(plan)]["tasks"].append({"job": job, "reps": (work.part, plan.reps, work.parts)})
    write_atomically(
        folder / "logs" / f"queued-{jobs[0].id}.json", json.dumps(list(plans.values()))
    )


def _still_queued(folder: Path) -> list[Submitted]:
    by_file = {path: list(_read(path)) for path in folder.glob("logs/queued-*.json")}
    alive = squeue.listed([each.job for array in by_file.values() for each in array])
    for path, array in by_file.items():
        if not any(each.job in alive for each in array):
            path.unlink(missing_ok=True)
    return [each for array in by_file.values() for each in array if each.job in alive]


def _read(path: Path) -> Iterator[Submitted]:
    try:
        for plan in json.loads(path.read_text()):
            pairs = frozenset(map(tuple, plan["pairs"]))
            for task in plan["tasks"]:
                yield Submitted(squeue.Job(*task["job"]), pairs, range(*task["reps"]))
    except FileNotFoundError:  # another command has found that its tasks have ended
        return
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged: delete it once its tasks have left the queue"
        ) from error

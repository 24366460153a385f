"""Submitting tasks to SLURM, and waiting for them.

Hydra's own launcher composes a config for every task, hides the job ids, and without SLURM's
accounting waits for ever for a cancelled task. So its settings go straight to submitit, and the ids
are kept in the output folder, where a second command finds them.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ewsim.config.schema import LauncherConfig
from ewsim.errors import InputError, one_line, require
from ewsim.files import write_atomically
from ewsim.notices import notify
from ewsim.records import store
from ewsim.runner.array_tasks import ArrayTask, unfinished
from ewsim.runner.missing import MissingCalls
from ewsim.text import counted

FIRST_PAUSE, LONGEST_PAUSE, GROWTH = 1.0, 60.0, 1.25  # seconds between questions
PATIENCE = 8  # questions in a row that the controller may leave unanswered
DEFAULT_ARRAY_SIZE = 1001
WARNING_SECONDS = 5  # before the time limit, for each of its minutes, unless the launcher has less
_ERRORS = ("Error: ", "slurmstepd.*error", "srun: (error|fatal)")  # the most telling first
# What describes a running job. The exceptions say how to reach the cluster.
_OF_A_JOB = re.compile(r"(SLURM_(?!CONF|CLUSTERS|JWT)|SLURMD_|SRUN_|SUBMITIT_)")
_NEVER_STARTS = ("PartitionTimeLimit", "PartitionConfig", "PartitionNodeLimit", "BadConstraints")


class SlurmJob(NamedTuple):
    """A task's identity in SLURM's queue."""

    id: str  # such as 17, or 17_3 in an array
    name: str  # SLURM reuses ids in time
    clusters: str = ""  # as for --clusters; empty for the local one


@dataclass(frozen=True)
class QueuedTask:
    """A task that an earlier command submitted, and the calls that it will compute."""

    job: SlurmJob
    pairs: frozenset[tuple[str, str]]  # the ids of scenario and method
    reps: range

    def covers_any(self, missing: MissingCalls) -> bool:
        rows = [row for row, (s, m) in enumerate(missing.pairs) if (s.id, m.id) in self.pairs]
        own = missing.is_missing[:, self.reps.start : self.reps.stop : self.reps.step]
        return bool(own[rows].any())


def require_slurm() -> None:
    for program in ("sbatch", "squeue"):
        require(shutil.which(program), f"{program} is not here: submit from a login node")


def submit_and_wait(
    wanted: Iterable[tuple[ArrayTask, MissingCalls]], launcher: LauncherConfig, folder: Path
) -> None:
    """Submit each task once, but only after any queued task that shares its work has ended."""
    earlier = _tasks_of_earlier_commands(folder)
    awaited: set[SlurmJob] = set()
    free: list[ArrayTask] = []
    held: list[ArrayTask] = []
    for task, missing in wanted:
        sharing = {each.job for each in earlier if each.covers_any(missing)}
        awaited |= sharing
        (held if sharing else free).append(task)
    if awaited:
        notify(f"waiting for {counted(len(awaited), 'task')} that an earlier command submitted")
    own = _submit(free, launcher, folder)
    wait_for(awaited)
    if held:
        left = unfinished(held, held[0].workload.retry, store.read(folder).calls)
        own += _submit([task for task, _ in left], launcher, folder)
    wait_for(own)


def last_error(launcher: LauncherConfig) -> str:
    """Return an error line from the logs of this command's tasks, or an empty string."""
    logs = Path(launcher.options["submitit_folder"].partition("%")[0]).rglob("*.err")
    lines = [line for log in logs for line in log.read_text(errors="replace").splitlines()]
    return next((line[:300] for each in _ERRORS for line in lines if re.search(each, line)), "")


def _submit(tasks: Sequence[ArrayTask], launcher: LauncherConfig, folder: Path) -> list[SlurmJob]:
    if not tasks:
        return []
    notify(f"submitting {counted(len(tasks), 'task')}. They carry on if you stop this command.")
    clusters = _clusters(launcher)
    jobs, size = [], largest_array(clusters)
    for begin in range(0, len(tasks), size):
        array = tasks[begin : begin + size]
        try:
            with _outside_any_job():
                ids = [job.job_id for job in _executor(launcher).submit_array(array)]
        except Exception as error:
            raise InputError(f"SLURM refused the tasks: {one_line(error)[:400]}") from error
        added = _with_slurms_names(ids, clusters)
        _remember(added, array, folder)
        jobs += added
    return jobs


@contextlib.contextmanager
def _outside_any_job() -> Iterator[None]:
    """Hide the variables of a job that this command runs in, which the tasks would inherit."""
    names = filter(_OF_A_JOB.match, list(os.environ)) if "SLURM_JOB_ID" in os.environ else ()
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _clusters(launcher: LauncherConfig) -> str:
    """Return the clusters that sbatch submits to. Its environment overrules the options."""
    options = launcher.options.get("additional_parameters") or {}
    named = [os.environ.get(name) for name in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS")]
    named += [options.get(name) for name in ("clusters", "cluster")]
    return str(next(filter(None, named), ""))


def _executor(launcher: LauncherConfig) -> Any:
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    options = dict(launcher.options)
    # The usual two minutes of warning would end a short task as soon as it starts.
    options["signal_delay_s"] = min(
        options["signal_delay_s"], WARNING_SECONDS * options["timeout_min"]
    )
    # Under sbatch's --export=NONE, srun would also drop the variables that submitit sets.
    options["setup"] = ["export SLURM_EXPORT_ENV=ALL", *(options.get("setup") or ())]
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


def _remember(jobs: Sequence[SlurmJob], tasks: Sequence[ArrayTask], folder: Path) -> None:
    """Write the array's job ids and calls to a file in `logs`, for later commands to read."""
    plans: dict[int, dict[str, Any]] = {}
    for job, task in zip(jobs, tasks, strict=True):
        (plan,), workload = task.workload.plans, task.workload
        if id(plan) not in plans:
            plans[id(plan)] = {"pairs": [(s.id, m.id) for s, m in plan.pairs], "tasks": []}
        plans[id(plan)]["tasks"].append(
            {"job": job, "reps": (workload.part, plan.reps, workload.parts)}
        )
    write_atomically(
        folder / "logs" / f"queued-{jobs[0].id}.json", json.dumps(list(plans.values()))
    )


def _tasks_of_earlier_commands(folder: Path) -> list[QueuedTask]:
    by_file = {path: list(_read(path)) for path in folder.glob("logs/queued-[0-9]*.json")}
    alive = still_queued([each.job for array in by_file.values() for each in array])
    for path, array in by_file.items():
        if not any(each.job in alive for each in array):
            path.unlink(missing_ok=True)
    return [each for array in by_file.values() for each in array if each.job in alive]


def _read(path: Path) -> Iterator[QueuedTask]:
    try:
        for plan in json.loads(path.read_text()):
            pairs = frozenset(map(tuple, plan["pairs"]))
            for task in plan["tasks"]:
                yield QueuedTask(SlurmJob(*task["job"]), pairs, range(*task["reps"]))
    except FileNotFoundError:  # another command has found that its tasks have ended
        return
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged: delete it once its tasks have left the queue"
        ) from error


def _with_slurms_names(ids: Sequence[str], clusters: str) -> list[SlurmJob]:
    """Look up the names of new jobs, since the site may overrule the one asked for."""
    names = {job.id: job.name for job in _queue(ids, clusters)}
    return [SlurmJob(id_, names.get(id_, ""), clusters) for id_ in ids]


def still_queued(jobs: Collection[SlurmJob]) -> dict[SlurmJob, str]:
    """Return the jobs that are waiting or running, each with SLURM's reason for waiting."""
    found: dict[SlurmJob, str] = {}
    for clusters in {job.clusters for job in jobs}:
        found |= _queue([job.id for job in jobs if job.clusters == clusters], clusters)
    return {job: found[job] for job in jobs if job in found}


def _queue(ids: Sequence[str], clusters: str) -> dict[SlurmJob, str]:
    arrays = sorted({id_.partition("_")[0] for id_ in ids})
    command = ["squeue", "--all", "--array", "--noheader", "--format=%i|%r|%j"]
    command += [f"--jobs={','.join(arrays)}", *_cluster_option(clusters)]
    # These variables would filter the listing, or change its form.
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")
    }
    for attempt in range(PATIENCE):
        answer = subprocess.run(command, capture_output=True, text=True, env=variables)
        if answer.returncode == 0 or "Invalid job id" in answer.stderr:  # long gone
            # With --clusters, a line of another form names each cluster.
            rows = (line.split("|", 2) for line in answer.stdout.splitlines() if "|" in line)
            return {SlurmJob(id_, name, clusters): reason for id_, reason, name in rows}
        time.sleep(min(FIRST_PAUSE * 2**attempt, LONGEST_PAUSE))
    raise InputError(
        f"squeue fails ({answer.stderr.strip()}); the tasks carry on, so run again later"
    )


def wait_for(jobs: Collection[SlurmJob]) -> None:
    """Return once none of the jobs is queued, and warn of those that can never start."""
    pause, told = FIRST_PAUSE, set[str]()
    while left := still_queued(jobs):
        for reason in set(left.values()).intersection(_NEVER_STARTS) - told:
            notify(f"SLURM will not start some tasks ({reason}): scancel them, and ask for less")
            told.add(reason)
        time.sleep(pause)
        pause = min(pause * GROWTH, LONGEST_PAUSE)


def largest_array(clusters: str = "") -> int:
    """Return how many tasks SLURM allows in one array."""
    config = ""
    if shutil.which("scontrol"):
        config = subprocess.run(
            ["scontrol", *_cluster_option(clusters.partition(",")[0]), "show", "config"],
            capture_output=True,
            text=True,
        ).stdout
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return max(min(map(int, limits), default=DEFAULT_ARRAY_SIZE), 1)  # 0 allows no arrays at all


def _cluster_option(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []

"""Asking SLURM about its queue."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ewsim.errors import InputError, require
from ewsim.notices import notify

FIRST_PAUSE, LONGEST_PAUSE, GROWTH = 1.0, 60.0, 1.25  # seconds between questions
PATIENCE = 8  # questions in a row that the controller may leave unanswered
DEFAULT_ARRAY_SIZE = 1001
_NEVER_STARTS = ("PartitionTimeLimit", "PartitionConfig", "PartitionNodeLimit", "BadConstraints")


class Job(NamedTuple):
    id: str  # such as 17, or 17_3 in an array
    name: str  # SLURM reuses ids in time
    clusters: str = ""  # as for --clusters; empty for the local one


def require_slurm() -> None:
    for program in ("sbatch", "squeue"):
        require(shutil.which(program), f"{program} is not here: submit from a login node")


def identified(ids: Sequence[str], clusters: str) -> list[Job]:
    """Jobs that were just submitted, under the names that SLURM has given them.

    The environment or the site may overrule the name that was asked for.
    """
    names = {job.id: job.name for job in _queue(ids, clusters)}
    return [Job(id_, names.get(id_, ""), clusters) for id_ in ids]


def listed(jobs: Collection[Job]) -> dict[Job, str]:
    """Those that are waiting or running, each with SLURM's reason for waiting."""
    found: dict[Job, str] = {}
    for clusters in {job.clusters for job in jobs}:
        found |= _queue([job.id for job in jobs if job.clusters == clusters], clusters)
    return {job: found[job] for job in jobs if job in found}


def _queue(ids: Sequence[str], clusters: str) -> dict[Job, str]:
    arrays = sorted({id_.partition("_")[0] for id_ in ids})
    command = ["squeue", "--all", "--array", "--noheader", "--format=%i|%r|%j"]
    command += [f"--jobs={','.join(arrays)}", *_on(clusters)]
    # These variables would filter the listing, or change its form.
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")
    }
    for attempt in range(PATIENCE):
        answer = subprocess.run(command, capture_output=True, text=True, env=variables)
        if answer.returncode == 0 or "Invalid job id" in answer.stderr:  # long gone
            # With --clusters, a line of another form names each cluster.
            rows = (line.split("|", 2) for line in answer.stdout.splitlines() if "|" in line)
            return {Job(id_, name, clusters): reason for id_, reason, name in rows}
        time.sleep(min(FIRST_PAUSE * 2**attempt, LONGEST_PAUSE))
    raise InputError(
        f"squeue fails ({answer.stderr.strip()}); the tasks carry on, so run again later"
    )


def wait_for(jobs: Collection[Job]) -> None:
    pause, told = FIRST_PAUSE, set[str]()
    while left := listed(jobs):
        for reason in set(left.values()).intersection(_NEVER_STARTS) - told:
            notify(f"SLURM will not start some tasks ({reason}): scancel them, and ask for less")
            told.add(reason)
        time.sleep(pause)
        pause = min(pause * GROWTH, LONGEST_PAUSE)


def largest_array(clusters: str = "") -> int:
    config = ""
    if shutil.which("scontrol"):
        config = subprocess.run(
            ["scontrol", *_on(clusters.partition(",")[0]), "show", "config"],
            capture_output=True,
            text=True,
        ).stdout
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)
    return max(min(map(int, limits), default=DEFAULT_ARRAY_SIZE), 1)  # 0 allows no arrays at all


def _on(clusters: str) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []

"""How many processes to use."""

import os
from typing import Literal

import joblib


def worker_count(jobs: int | Literal["all"]) -> int:
    """`all` is the cores that this process may use, within a SLURM allocation if it is in one."""
    if jobs != "all":
        return jobs
    allocated = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE")
    cores: int = joblib.cpu_count()
    return min(cores, int(allocated)) if allocated else cores

"""How many processes to use."""

import os
from typing import Literal

import joblib


def worker_count(jobs: int | Literal["all"]) -> int:
    """Return `jobs`, or for `all` the cores that this process or its SLURM allocation may use."""
    if jobs != "all":
        return jobs
    allocated = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE")
    cores: int = joblib.cpu_count()
    return min(cores, int(allocated)) if allocated else cores

"""Computing the calls that a folder lacks: on this machine, on Dask or on SLURM."""

from importlib.util import find_spec

from ewsim.errors import require

require(find_spec("fcntl"), "studies need Linux or the like. On Windows, run ewsim inside WSL")

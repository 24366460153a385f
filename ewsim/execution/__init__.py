"""Carrying out plans: the runner, its worker processes, Dask and SLURM."""

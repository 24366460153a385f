"""Computing the calls that a folder lacks: on this machine, on Dask or on SLURM."""

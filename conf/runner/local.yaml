scheduler: null  # a Dask scheduler's address
tasks: 1  # array tasks that each job is split into, under a Hydra launcher

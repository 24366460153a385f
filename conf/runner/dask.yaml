# Needs the extra `dask`. Give the address: runner=dask runner.scheduler=tcp://host:8786
scheduler: ???
tasks: 1

"""Stand-ins for the slow parts of a small run, in the tests that are about something else."""

import functools
import pickle
import re

from ewsim.config.hydra_session import RunRequest
from ewsim.config.sweep import compose_points
from ewsim.plugins.global_generators import global_generators_restored
from ewsim.report.figures import plots
from ewsim.runner.local import LocalPool
from ewsim.runner.worker import CallResult
from ewsim.simulation.replication import Replicator


class DirectPool:
    """Makes the calls in this process, since starting a worker is most of a small run."""

    def __init__(self):
        self._replicator = Replicator(only_as_planned=True)

    def prepare(self, methods):
        pass

    def width(self):
        return 1

    def map(self, batches):
        for batch in batches:
            with global_generators_restored():
                records = self._replicator.run_all(pickle.loads(pickle.dumps(batch.calls)))
            yield batch, [CallResult(own, "", own[0].seconds) for own in records]

    def close(self):
        pass


def pool_for(jobs, setup):
    return DirectPool() if jobs == 1 else LocalPool(jobs, setup)


@functools.cache
def pickled_points(overrides, multirun):
    return pickle.dumps(compose_points(RunRequest(overrides, multirun)))


def remembered_points(request):
    """Have Hydra compose each of the common requests once, if no file or variable can change it."""
    is_ewsims = not request.config_dir and request.config_name == "config"
    if not is_ewsims or re.search(r"\$|hydra", " ".join(request.overrides)):
        return compose_points(request)
    return pickle.loads(pickled_points(tuple(request.overrides), request.multirun))


def take_all(patch):
    patch.setattr("ewsim.runner.compute.LocalPool", pool_for)
    patch.setattr("ewsim.runner.run.compose_points", remembered_points)
    patch.setattr("ewsim.report.figures.plots", lambda *_: [])


def undo_where_marked(test, patch):
    if any(map(test.get_closest_marker, ("workers", "slow", "slurm"))):
        patch.setattr("ewsim.runner.compute.LocalPool", LocalPool)
    if test.get_closest_marker("figures"):
        patch.setattr("ewsim.report.figures.plots", plots)

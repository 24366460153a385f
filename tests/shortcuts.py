"""Stand-ins for the slow parts of a small run, in the tests that are about something else."""

import functools
import pickle

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode

from ewsim.config import hydra_session
from ewsim.config.hydra_session import RunRequest
from ewsim.plugins.calling import global_generators_restored
from ewsim.report.figures import plots
from ewsim.runner.compute import LocalPool
from ewsim.runner.worker import CallResult
from ewsim.simulation.replication import Replicator

compose_config = Hydra.compose_config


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
def pickled_base(choices):
    with hydra_session.session(RunRequest()) as hydra:
        return pickle.dumps(compose_config(hydra, "config", list(choices), RunMode.RUN))


def remembered_config(hydra, config_name, overrides, run_mode, **options):
    """Merge ewsim's own files once for each choice of groups, and then set the plain keys."""
    has_files = any(each.scheme() == "file" for each in hydra.config_loader.get_sources())
    if has_files or options or config_name != "config" or "hydra" in "".join(overrides):
        return compose_config(hydra, config_name, overrides, run_mode, **options)
    plain = [each for each in overrides if each.startswith("++")]
    config = pickle.loads(pickled_base(tuple(each for each in overrides if each not in plain)))
    ConfigLoaderImpl._apply_overrides_to_config(
        OverridesParser.create().parse_overrides(plain), config
    )
    return config


def take_all(patch):
    patch.setattr("ewsim.runner.compute.LocalPool", pool_for)
    patch.setattr(Hydra, "compose_config", remembered_config)
    patch.setattr("ewsim.report.figures.plots", lambda *_: [])


def undo_where_marked(test, patch):
    if any(map(test.get_closest_marker, ("workers", "slow", "slurm"))):
        patch.setattr("ewsim.runner.compute.LocalPool", LocalPool)
    if test.get_closest_marker("slow") or test.path.name == "test_hydra.py":
        patch.setattr(Hydra, "compose_config", compose_config)
    if test.get_closest_marker("figures"):
        patch.setattr("ewsim.report.figures.plots", plots)

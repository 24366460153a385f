import gc
import os
import pickle
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from ewsim.cli.main import main
from ewsim.kernels.warm_up import warm_up
from ewsim.plugins.global_generators import global_generators_restored
from ewsim.runner.local import LocalPool
from ewsim.runner.worker import CallResult
from ewsim.simulation.replication import Replicator

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# `jobs=all` means one. Tests that need two say so.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session", autouse=True)
def _compiled_on_one_thread():
    warm_up()
    # Otherwise the collector walks through all the libraries many times in each test.
    gc.freeze()
    gc.set_threshold(100_000)
    with threadpool_limits(1):
        yield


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


@pytest.fixture(scope="session", autouse=True)
def _direct_calls():
    def pool(jobs, setup):
        return DirectPool() if jobs == 1 else LocalPool(jobs, setup)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ewsim.runner.compute.LocalPool", pool)
        yield


@pytest.fixture(autouse=True)
def _workers_where_marked(request, monkeypatch):
    if any(map(request.node.get_closest_marker, ("workers", "slow", "slurm"))):
        monkeypatch.setattr("ewsim.runner.compute.LocalPool", LocalPool)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def ewsim(folder, capsys, monkeypatch, request):
    """Run the command in this process, with the methods of user_plugins.py as `plugins`.

    Figures take most of a small run's time, so only tests marked `figures` draw them.
    """
    shutil.copy(Path(__file__).with_name("user_plugins.py"), folder / "plugins.py")
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("ewsim.report.figures.plots", lambda *_: [])

    def command(*words, code=0):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert status == code, err
        return SimpleNamespace(out=out, err=err)

    return command

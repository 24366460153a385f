import gc
import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from ewsim.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# `jobs=all` means one. Tests that need two say so.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# As in a worker, freed memory is kept. And the collector need not walk the libraries so often.
os.environ |= {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(96 * 2**20)}
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def shortcuts():
    from ewsim.kernels.warm_up import warm_up  # here, since xdist's own process needs neither
    from tests import shortcuts

    warm_up()
    gc.freeze()
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        shortcuts.take_all(patch)
        yield shortcuts


@pytest.fixture(autouse=True)
def _as_marked(shortcuts, request, monkeypatch):
    shortcuts.undo_where_marked(request.node, monkeypatch)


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
def ewsim(folder, capsys):
    """Run the command in this process, with the methods of user_plugins.py as `plugins`."""
    shutil.copy(Path(__file__).with_name("user_plugins.py"), folder / "plugins.py")

    def command(*words, code=0):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        assert status == code, err
        return SimpleNamespace(out=out, err=err)

    return command

import os
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from ewsim.cli.main import main
from ewsim.kernels.warm_up import warm_up

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Starting workers is most of a small run, so `jobs=all` means one. Tests that need two say so.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session", autouse=True)
def _compiled_on_one_thread():
    warm_up()
    with threadpool_limits(1):
        yield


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

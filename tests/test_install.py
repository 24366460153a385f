"""The package, installed outside the checkout from what is committed."""

import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT, summary


def run(*command):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_runs_in_an_empty_folder(folder, tmp_path_factory, source):
    place = tmp_path_factory.mktemp("install")
    run(sys.executable, "-m", "venv", place / "venv")
    pip, ewsim, wanted = place / "venv/bin/pip", place / "venv/bin/ewsim", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", place, wanted)
        (wanted,) = place.glob("*.whl")
    run(pip, "install", "--no-compile", wanted)
    run(ewsim, "run", "study=table_3", "reps=2")
    assert len(summary("outputs/table_3")) == 72

    shutil.copy(ROOT / "examples/post_lasso.py", folder)
    run(
        ewsim,
        "run",
        "study=table_1",
        "reps=2",
        "jobs=2",
        "methods=[ls,post_lasso.double_selection]",
    )
    assert "double_selection" in (folder / "outputs/table_1/tables/table_1.md").read_text()

    with pytest.raises(subprocess.CalledProcessError) as refused:
        run(ewsim, "run", "runner=slurm")
    assert "pip install hydra-submitit-launcher" in refused.value.stderr

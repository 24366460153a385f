"""The package, installed outside the checkout from what is committed."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.helpers import ROOT, assert_walked_through, summary, walk_through

ON_DASK = """
import distributed, ewsim
with distributed.LocalCluster(1, host="127.0.0.1", dashboard_address=None) as cluster:
    address = cluster.scheduler_address
    print(ewsim.run(study="beta", methods=["ls"], reps=9, runner={"scheduler": address}))
"""


def run(*command):
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    print(finished.stdout[-3000:], finished.stderr[-3000:])  # which pytest shows after a failure
    finished.check_returncode()
    return finished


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

    if source == "wheel":
        for program, *words in walk_through(reps=20):
            run(ewsim if program == "ewsim" else program, *words)
        assert_walked_through()
        (folder / "results").unlink()
        shutil.rmtree(folder / "outputs")
        run(ewsim, "run", "study=paper", "reps=2")
        sweep, competitor = re.findall(r"^ewsim (run .*)", (ROOT / "README.md").read_text(), re.M)
        run(ewsim, *shlex.split(sweep))
        run(ewsim, *shlex.split(competitor), f"reuse={ROOT / 'results'}")
        assert len(summary("outputs/paper")) == 1248
        assert summary("outputs/sweep")["method.ew.steps"].nunique() == 2
        assert "| ridge |" in (folder / "outputs/table_1/tables.md").read_text()

    with pytest.raises(subprocess.CalledProcessError) as refused:
        run(ewsim, "run", "runner=slurm")
    assert "pip install hydra-submitit-launcher" in refused.value.stderr


@pytest.mark.oldest
def test_the_declared_lower_bounds_are_true(folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["slurm"], *extras["dask"]]
    oldest = [each.partition(",")[0].replace(">=", "==") for each in declared]
    run(sys.executable, "-m", "venv", "venv")
    run(
        "venv/bin/pip",
        "install",
        "--no-compile",
        "--prefer-binary",
        f"git+{ROOT.as_uri()}",
        *oldest,
    )

    study = [
        "run",
        "study=paper",
        "scenario.n=40",
        "scenario.p=30",
        "scenario.dist=z",
        "scenario.s=3",
    ]
    shutil.copy(ROOT / "examples/post_lasso.py", folder)
    run("venv/bin/ewsim", *study, "reps=2", "out=out")
    run("venv/bin/ewsim", *study, "reps=3", "out=out", "hydra/launcher=submitit_local")
    run("venv/bin/ewsim", *study, "reps=3", "out=out", "methods=[post_lasso.double_selection]")
    assert set(summary("out")["reps"]) == {3}
    for command in ("status", "compact", "verify"):
        run("venv/bin/ewsim", command, "out")
    run("venv/bin/ewsim", "verify", ROOT / "results", "--calls=3")
    fitted = run("venv/bin/ewsim", "fit", ROOT / "examples/trial.csv", "--response=y", "--of=dose")
    assert "dose" in fitted.stdout
    assert "coverage" in run("venv/bin/python", "-c", ON_DASK).stdout
    for_tests = ["pytest", "hypothesis", "openpyxl", "--editable", ROOT]  # they import the checkout
    run("venv/bin/pip", "install", "--no-compile", *for_tests, *oldest)
    parts = [ROOT / "tests" / name for name in ("aggregate", "config", "datafiles", "kernels")]
    run("venv/bin/pytest", *parts)

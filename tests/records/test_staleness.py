"""An edit to a user's code starts new records, and a spot check looks for any other change."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ewsim as api
from ewsim import load_records
from tests.helpers import (
    ROOT,
    SMALL,
    WITHOUT_FIGURES,
    chunks,
    copy_of_the_package,
    summary,
    summary_text,
)

RUN = ["run", *SMALL, "jobs=1"]
METHOD = """
from pathlib import Path
from ewsim import Region
def method(data, rng{settings}):
    {body}
    return Region(data.y[0], -99, data.y[0] + {width})
"""
PROCESS = """
from pathlib import Path
from ewsim import Data, Truth
def process(rng, n=30):
    x = rng.standard_normal(n)
    y = x + float(Path("noise.txt").read_text()) * rng.standard_normal(n)
    return Data(y, rng.standard_normal((n, 4)), x), Truth(beta=1.0, support=[0])
"""


def write_method(width="1", body="pass", settings=""):
    Path("mine.py").write_text(METHOD.format(width=width, body=body, settings=settings))


@pytest.mark.slow
def test_a_top_up_after_an_edit_to_a_built_in_helper_equals_a_fresh_run(folder):
    helper = copy_of_the_package(folder / "install") / "methods/shared/linear.py"

    def run(*words):
        command, path = (
            [*WITHOUT_FIGURES, *RUN, "methods=[ls]", *words],
            {"PYTHONPATH": str(folder / "install")},
        )
        return subprocess.run(
            command, env=os.environ | path, capture_output=True, text=True, check=True
        )

    run("reps=3", "out=out")
    helper.write_text(f"{helper.read_text()}# a comment\n")
    assert "Nothing to compute" in run("reps=3", "out=out").stdout
    helper.write_text(helper.read_text().replace("residual / dof", "residual / (dof + 1)"))
    assert "ls no longer gives the stored numbers" in run("reps=5", "out=out").stderr
    run("reps=5", "out=fresh")
    assert summary_text("out") == summary_text("fresh")


@pytest.mark.slow
def test_a_top_up_after_a_change_to_an_undeclared_file_equals_a_fresh_run(ewsim):
    run = [*RUN, "methods=[ls,mine.method]"]
    write_method(width='float(Path("width.txt").read_text())')
    Path("width.txt").write_text("1")
    ewsim(*run, "reps=4", "out=out")
    Path("width.txt").write_text("2")
    message = ewsim(*run, "reps=6", "out=out").err
    assert "a file that it reads has changed" in message
    assert "0 of 8 calls" in message  # ls keeps its four
    ewsim(*run, "reps=6", "out=fresh")
    assert summary_text("out") == summary_text("fresh")
    Path("width.txt").write_text("1")
    assert "0 of 4 calls" in ewsim(*run, "reps=4", "out=out").err  # the first are gone for good


def test_a_fix_that_touches_one_call_in_200_is_computed_anew(ewsim):
    run = [*RUN, "methods=[ls,mine.method]", "reps=500", "out=out", "recheck=0"]
    write_method(width="(1000 if rng.random() < 0.005 else 1)")
    ewsim(*run)
    assert load_records("out").eval("upper - estimate").max() == pytest.approx(1000)
    stored = {path: path.read_bytes() for path in chunks("out")}
    write_method(width="(1 if rng.random() < 0.005 else 1)")
    message = ewsim(*run).err
    assert "method has been edited" in message
    assert "0 of 500 calls" in message
    assert load_records("out").query("method == 'method'").eval("upper - estimate").max() < 1.01
    assert all(path.read_bytes() == content for path, content in stored.items())


@pytest.mark.slow
def test_a_comment_recomputes_nothing_and_keep_overrides_an_edit(ewsim):
    run = [*RUN, "methods=[mine.method]", "reps=9", "recheck=4", "out=out"]
    write_method()
    ewsim(*run)
    stored = chunks("out")
    write_method(body='"""Why."""  # and how')
    assert "a spot check computed 4 of 9 stored calls again" in ewsim(*run).err
    write_method(width="w", settings=", w=1")
    assert "Nothing to compute" in ewsim(*run, "keep=[method]").out
    assert "Nothing to compute" in ewsim(*run).out  # once is enough
    write_method(width="w + 1", settings=", w=1")
    assert "count only because of `keep`" in ewsim(*run, "keep=[method]").err
    assert chunks("out") == stored
    assert "a spot check of 4 of 9 calls differs" in ewsim(*run).err


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["recompute=[method]"]])
def test_stale_records_leave_every_point_of_a_sweep(ewsim, more):
    run = [*RUN, "-m", "methods=[ls,mine.method]", "reps=2", "out=out"]
    write_method(settings=", w=1")
    ewsim(*run, "method.method.w=1,2,3")
    write_method(settings=", w=1", width="1" if more else "2")
    ewsim(*run, "method.method.w=1,2", *more)
    points = summary("out").groupby("method")["method.method.w"].agg(set)
    assert points.to_dict() == {"LS": {1, 2, 3}, "method": {1, 2}}


@pytest.mark.slow
def test_an_edit_also_retires_the_same_code_under_another_name(ewsim):
    run = [*RUN, "reps=2", "out=out", "method.twin._target_=mine.method"]
    write_method()
    ewsim(*run, "methods=[mine.method,twin]")
    write_method(width="2")
    assert "twin has been edited" in ewsim(*run, "methods=[mine.method]").err
    assert set(summary("out")["method"]) == {"method"}


@pytest.mark.slow
def test_methods_are_paired_only_on_the_same_data(ewsim):
    run = ["run", "study=custom", "jobs=1", "process=world.process", "reps=3", "out=out"]
    Path("noise.txt").write_text("1")
    Path("world.py").write_text(PROCESS)
    ewsim(*run, "methods=[ls]")
    Path("world.py").write_text(f"{PROCESS}process.paired = ['n']\n")
    shutil.copytree("out", "kept")
    assert "world.process has been edited" in ewsim(*run, "methods=[plugins.plain]").err
    assert set(summary("out")["method"]) == {"plain"}
    kept = ewsim(*run, "methods=[plugins.plain]", "keep=[world.process]", "out=kept")
    assert "the methods saw different data in 1 scenario" in kept.err
    assert set(api.load("kept").paired("LS")["reps"]) == {0}


@pytest.mark.slow
def test_a_passing_fault_retires_nothing(ewsim):
    run = ["run", "study=custom", "jobs=1", "process=world.process", "reps=4", "out=out"]
    run += ["methods=[mine.method]"]
    write_method(width='float(Path("width.txt").read_text())')
    # The file is not read for the first data set, which a run draws before anything else.
    lazily = 'float(Path("noise.txt").read_text() if x[0] != FIRST else 1)'
    source = PROCESS.replace('float(Path("noise.txt").read_text())', lazily)
    Path("world.py").write_text(f"{source}FIRST = float(Path('first.txt').read_text())\n")
    for name in ("noise.txt", "width.txt", "first.txt"):
        Path(name).write_text("1")
    ewsim(*run)
    before = summary_text("out")
    ewsim("replay", "out", "rep=0", "--save=first.npz")
    Path("first.txt").write_text(str(np.load("first.npz")["x"][0, 0]))
    for name in ("noise.txt", "width.txt"):
        Path(name).unlink()
        assert "now fails where it worked (FileNotFoundError" in ewsim(*run).err
        assert summary_text("out") == before
        Path(name).write_text("1")
        assert "Nothing to compute" in ewsim(*run).out


@pytest.mark.parametrize(("keep", "calls"), [("[]", 4), ("[method,own.process]", 1)])
def test_a_users_records_of_format_2_are_computed_anew_unless_they_are_kept(ewsim, keep, calls):
    """tests/stored/own_code was written by 5c75117, from the files in it."""
    shutil.copytree(ROOT / "tests/stored/own_code", ".", dirs_exist_ok=True)
    run = ["run", "study=beta", "process=own.process", "methods=[own.method]", "reps=4", "out=."]
    assert f"0 of {calls} calls" in ewsim(*run, f"keep={keep}").err


@pytest.mark.slow
def test_a_library_update_keeps_the_records_and_is_named_if_it_does_not(ewsim, folder, monkeypatch):
    def install(version, width):
        shutil.rmtree("site-packages", ignore_errors=True)
        Path(f"site-packages/widths-{version}.dist-info").mkdir(parents=True)
        metadata = f"Metadata-Version: 2.1\nName: widths\nVersion: {version}\n"
        Path(f"site-packages/widths-{version}.dist-info/METADATA").write_text(metadata)
        Path("site-packages/widths.py").write_text(f"WIDTH = {width}")
        monkeypatch.syspath_prepend(folder / "site-packages")

    run = [*RUN, "methods=[mine.method]", "reps=4", "out=out"]
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    write_method(body="import widths", width="widths.WIDTH")
    install("1.0", 1)
    ewsim(*run)
    install("1.1", 1)
    assert "Nothing to compute" in ewsim(*run).out
    install("2.0", 5)
    assert "widths from 1.1 to 2.0" in ewsim(*run).err


def test_a_changed_process_is_noticed_by_a_run_of_other_methods(ewsim):
    """As it would be if NumPy drew other numbers: later methods must not get other data."""
    run = ["run", "study=beta", "jobs=1", "process=world.process", "reps=3", "out=out"]
    Path("world.py").write_text(PROCESS)
    Path("noise.txt").write_text("1")
    ewsim(*run, "methods=[ls]")
    Path("noise.txt").write_text("1.01")
    assert "gives other data" in ewsim("replay", "out", code=2).err
    assert (
        "world.process no longer gives the stored data"
        in ewsim(*run, "methods=[plugins.plain]").err
    )
    assert set(summary("out")["method"]) == {"plain"}


@pytest.mark.slow
def test_another_random_stream_keeps_the_old_records_apart(ewsim, folder, monkeypatch):
    run = [*RUN, "reps=3", "out=out"]
    ewsim(*run, "methods=[ls]")
    Path("sitecustomize.py").write_text(
        "import numpy\nnumpy.random.PCG64 = numpy.random.PCG64DXSM\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder))
    command = [*WITHOUT_FIGURES, *run, "methods=[plugins.plain]"]
    message = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "the process coefficient no longer gives the stored data" in message
    assert "random_stream from" in message
    assert set(summary("out")["method"]) == {"plain"}


def test_a_change_shows_in_the_scenarios_that_a_run_leaves_out(ewsim):
    run = [*RUN, "methods=[mine.method]", "reps=3", "out=out"]
    write_method(width='float(Path("width.txt").read_text())')
    Path("width.txt").write_text("1")
    ewsim(*run, "scenario.n=40")
    Path("width.txt").write_text("2")
    assert "no longer gives" in ewsim(*run, "scenario.n=50").err
    assert set(summary("out")["n"]) == {50}


@pytest.mark.slow
def test_a_mended_method_that_is_kept_is_tried_again_only_where_it_failed(ewsim):
    run = [*RUN, "methods=[mine.method]", "reps=8"]
    write_method(body="assert data.y[0] < 0")
    ewsim(*run, "out=out")
    failed = summary("out")["failed"][0]
    write_method()
    assert f"0 of {failed} calls" in ewsim(*run, "out=out", "keep=[method]").err
    ewsim(*run, "out=fresh")
    assert summary_text("out") == summary_text("fresh")


@pytest.mark.slow
def test_a_method_that_lacked_a_file_runs_once_it_is_there(ewsim):
    run = [*RUN, "methods=[plugins.knife_edge]", "reps=3", "out=out"]
    ewsim(*run, code=1)
    Path("machine").write_text("0")
    assert "some of them now work" in ewsim(*run).err
    assert summary("out")[["reps", "failed"]].iloc[0].tolist() == [3, 0]
    Path("machine").write_text("1")  # as on a machine that rounds otherwise
    assert "Nothing to compute" in ewsim(*run).out


@pytest.mark.slow
def test_recompute_replaces_records_that_no_check_would(ewsim):
    run = [*RUN, "methods=[ls,mine.method]", "reps=4", "out=out"]
    write_method(width='float(Path("width.txt").read_text())')
    Path("width.txt").write_text("1")
    ewsim(*run)
    Path("width.txt").write_text("2")
    assert "Nothing to compute" in ewsim(*run, "recheck=0").out
    assert "0 of 4 calls" in ewsim(*run, "recheck=0", "recompute=[method]").err
    assert (
        load_records("out").query("method == 'method'").eval("upper - estimate").round(6) == 2
    ).all()
    Path("width.txt").write_text("1")  # the version from before the forced run stays retired
    assert "0 of 4 calls" in ewsim(*run).err
    assert "0 of 8 calls" in ewsim(*run, "recompute=[coefficient]").err


def test_a_method_that_draws_from_the_global_generators_can_be_topped_up(ewsim):
    run = [*RUN, "methods=[plugins.global_noise]", "out=out"]
    ewsim(*run, "reps=3")
    assert "0 of 2 calls" in ewsim(*run, "reps=5").err
    assert load_records("out")["estimate"].nunique() == 5

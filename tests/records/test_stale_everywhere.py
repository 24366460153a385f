"""Stale records stay out, whatever a run names and whatever `reuse` offers."""

import contextlib
import shutil
from pathlib import Path

import pytest

import ewsim as api
from ewsim.records import store
from tests.helpers import ROOT, start, summary

TOYS = ["run", "study=custom", "process=toys.small"]


@pytest.fixture(autouse=True)
def _toys(folder):
    shutil.copy(ROOT / "tests/cases/defaults/toys.py", ".")


def length(out):
    return summary(out).query("metric == 'length'")["value"].item()


def test_a_variable_counts_with_its_resolved_value(ewsim, monkeypatch):
    run = [*TOYS, "methods=[toys.from_variable]", "reps=600", "out=out"]
    for value, expected in (("50", 1.187), ("1", 0.980)):
        monkeypatch.setenv("V", value)
        ewsim(*run, "+hydra.job.env_set.STRETCH=${oc.env:V}")
        assert length("out") == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("cause", ["recheck=1000", "recompute=[from_file]"])
def test_reuse_never_brings_back_what_the_folder_has_set_aside(ewsim, cause):
    run = [*TOYS, "methods=[toys.from_file]"]
    Path("stretch.txt").write_text("50")
    ewsim(*run, "reps=600", "out=old")
    ewsim(*run, "reps=700", "out=new", "reuse=old")
    Path("stretch.txt").write_text("1")
    ewsim(*run, "reps=1", "out=new", cause)
    said = ewsim(*run, "reps=1000", "out=new", "reuse=old", "recheck=0").err
    assert "nothing is borrowed of from_file" in said
    assert length("new") == pytest.approx(0.979, abs=5e-4)


def test_an_edited_method_leaves_the_ranking_in_a_run_that_does_not_name_it(ewsim):
    code = "import toys\ndef mine(data, rng): return toys.good(data, rng)\n"
    Path("mine.py").write_text(code)
    other = [*TOYS, "methods=[toys.short]", "reps=5", "out=out"]
    ewsim(*other, "methods=[mine.mine]")
    Path("mine.py").write_text(code.replace("good", "bloated"))
    said = ewsim(*other).err
    assert "mine has been edited" in said
    assert "warning" not in said
    assert list(api.load("out").ranking["method"]) == ["short"]
    Path("mine.py").write_text(code)
    assert "Nothing to compute" in ewsim(*other, "methods=[mine.mine]").out


def test_code_that_is_merely_absent_still_shows(ewsim):
    Path("mine.py").write_text("from toys import good\n")
    run = [*TOYS, "reps=5", "out=out"]
    ewsim(*run, "methods=[mine.good]")
    Path("mine.py").unlink()
    ewsim(*run, "methods=[toys.short]")
    assert set(summary("out")["method"]) == {"good", "short"}


@pytest.mark.slow
def test_two_runs_with_reuse_at_once_count_each_borrowed_call_once(ewsim):
    run = [*TOYS, "methods=[toys.good]", "jobs=1"]
    ewsim(*run, "reps=50", "out=old")
    for process in [start(*run, "reps=300", "reuse=old", "out=new") for _ in range(2)]:
        assert process.wait() == 0
    assert api.load("new").results.borrowed == {"old": {"good": 50}}
    assert len(store.read(Path("new")).calls) == 300
    ewsim("verify", "new")


def test_a_method_is_not_judged_in_another_working_folder_or_without_its_variables(ewsim):
    run = ["run", "study=beta", "scenario.p=5", "reps=3"]
    for name in "12":
        Path(name).mkdir()
        Path(name, "end").write_text(name)
    Path("1/mine.py").write_text(
        "import ewsim\ndef read(data, rng): return ewsim.Region(0, 0, int(open('end').read()))\n"
    )
    with contextlib.chdir("1"):
        ewsim(*run, "methods=[mine.read]", "out=../a")
        ewsim(*run, "methods=[mine.read]", "out=../b", "+hydra.job.env_set.UNREAD=1")
        ewsim(*run, "methods=[ls]", "out=../b")
    with contextlib.chdir("2"):
        ewsim(*run, "methods=[ls]", "out=../a")
    assert set(summary("a")["method"]) == set(summary("b")["method"]) == {"LS", "read"}

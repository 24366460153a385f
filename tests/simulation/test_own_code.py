"""A user's methods and processes: kept apart from each other, and followed through changes."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import ewsim as api
from tests.helpers import ROOT, chunks, needs_r, summary, summary_text

TOYS = ["run", "study=custom", "process=toys.small", "reps=5", "out=out"]
MEDDLERS = """
import os, warnings, numpy, scipy.special, toys
def at_call(data, rng):
    numpy.seterr(all="raise"); scipy.special.seterr(all="raise"); os.chdir("/")
    warnings.simplefilter("error")
    return toys.exact(data, rng)
def touchy(data, rng):
    numpy.log(numpy.zeros(1)); scipy.special.gammaln(0.0); os.stat("toys.py")
    return toys.exact(data, rng)
"""


@pytest.fixture(autouse=True)
def _toys(folder):
    shutil.copytree(ROOT / "tests/cases/study", folder, dirs_exist_ok=True)


def failed():
    return summary("out").groupby("method")["failed"].max().to_dict()


@pytest.mark.workers
def test_global_state_stays_with_its_method(ewsim):
    Path("meddlers.py").write_text(MEDDLERS)
    Path("fussy.py").write_text("import strict, toys\nfussy = toys.underflows\n")
    before = np.geterr(), list(warnings.filters)
    methods = "strict.strict,toys.underflows,meddlers.at_call,meddlers.touchy,fussy.fussy"
    ewsim(*TOYS, f"methods=[{methods}]", code=1)
    assert failed() == {"strict": 0, "underflows": 0, "at_call": 0, "touchy": 0, "fussy": 5}
    assert np.geterr() == before[0]
    assert [each for each in warnings.filters if each[0] == "error"] == [
        each for each in before[1] if each[0] == "error"
    ]
    ewsim("verify", "out")


@pytest.mark.slow
def test_a_process_is_built_under_its_own_seed(ewsim):
    def length(out, *keys):
        ewsim("run", "study=custom", "process=fixed.Fixed", "methods=[ols]", "reps=9", out, *keys)
        return summary(out[4:]).query("n == 10 and metric == 'length'")["value"].item()

    assert length("out=a", "scenario.n=[10]") == length("out=b", "scenario.n=[15,10]")
    ewsim("verify", "b")
    designs = []
    for seed in (1, 2):
        length("out=c", "scenario.n=10", f"seed={seed}")
        ewsim("replay", "c", "--save=data.npz")
        designs.append(np.load("data.npz")["z"])
    assert not np.array_equal(*designs)


def test_replications_that_share_a_data_set_are_warned_of(ewsim):
    Path("few.py").write_text(
        "import numpy, toys\n"
        "def few(rng): return toys.small(numpy.random.default_rng(rng.integers(2000)))\n"
    )
    said = ewsim(*TOYS, "process=few.few", "methods=[toys.exact]", "reps=150").err
    repeats = 150 - api.load_records("out")["estimate"].nunique()
    assert f"with {repeats} repeats" in said
    assert "alike" not in ewsim(*TOYS, "methods=[toys.exact]", "reps=6000", "out=many").err


def test_values_that_print_alike_get_a_column_each(ewsim):
    ewsim(*TOYS, "scenario.rho=[0.3,0.30000000000000004]", "methods=[ols]")
    assert "| 0.3 | 0.30000000000000004 |" in Path("out/tables.md").read_text()


def test_an_edit_is_told_by_the_tables_and_costs_only_its_own_records(ewsim, monkeypatch):
    run = [*TOYS, "methods=[toys.exact,toys.wide,ols]"]
    ewsim(*run)
    before, toys = summary_text("out"), Path("toys.py")
    toys.write_text(toys.read_text().replace("3.92", "4.5") + "\nALL = [exact, wide]\n")
    saved = toys.read_text()
    toys.write_text(saved.replace("import numpy", "from pathlib import Path\nimport numpy"))
    assert "exact" in ewsim("tables", "out").err
    toys.write_text(saved)
    with monkeypatch.context() as patch:
        patch.setattr("ewsim.plugins.plugin.locate", lambda *_: pytest.fail("the code was run"))
        patch.chdir("out")
        assert "the code of wide has changed" in ewsim("tables", ".").err
    assert "the code of wide has changed" in Path("out/report.html").read_text()
    assert summary_text("out") == before
    said = ewsim(*run).err
    assert "0 of 5 calls" in said
    assert "has changed" not in said


@pytest.mark.slow
def test_a_method_that_moves_keeps_its_records(ewsim):
    Path("first.py").write_text("import toys\ndef mine(data, rng): return toys.exact(data, rng)\n")
    ewsim(*TOYS, "methods=[first.mine]")
    stored = chunks("out")
    Path("first.py").rename("zzz.py")
    assert "mine (first.py, toys.py) is not found" in ewsim("tables", "out").err
    for _ in range(2):
        assert "warning" not in ewsim(*TOYS, "methods=[zzz.mine]").err
    Path("third.py").write_text(Path("zzz.py").read_text() + "print()\n")
    ewsim(*TOYS, "methods=[third.mine]", "keep=[mine]")
    assert chunks("out") == stored
    ewsim("verify", "out")
    Path("third.py").write_text(Path("zzz.py").read_text().replace("exact", "wide"))
    assert "mine has been edited" in ewsim(*TOYS, "methods=[third.mine]").err


@needs_r
@pytest.mark.slow
def test_an_r_method_may_close_its_connections_and_be_named_in_any_way(ewsim):
    ewsim(*TOYS, "methods=[tidy.R]")
    assert failed() == {"tidy": 0}
    assert "Nothing to compute" in ewsim(*TOYS, "methods=[./tidy.R]").out
    Path("tidy.R").rename("neat.R")
    assert "Nothing to compute" in ewsim(*TOYS, "methods=[tidy]", "method.tidy._target_=neat.R").out
    Path("neat.R").write_text("# why\n" + Path("neat.R").read_text().replace(" <- ", "<-"))
    assert ewsim("tables", "out").err == ""
    Path("neat.R").write_text(Path("neat.R").read_text().replace("x + z", "x"))
    assert "the code of tidy has changed" in ewsim("tables", "out").err


@pytest.mark.workers
@needs_r
def test_a_crashed_r_process_is_tried_again(ewsim):
    crash = 'if (!file.exists("died")) { file.create("died"); quit(status = 9) }'
    Path("tidy.R").write_text(Path("tidy.R").read_text().replace("closeAllConnections()", crash))
    ewsim(*TOYS, "methods=[tidy.R]")
    assert failed() == {"tidy": 0}
    assert Path("died").exists()


def test_the_contract(ewsim):
    ewsim("check", "ols")
    assert "give the same labels always" in ewsim("check", "toys.relabelled", code=1).err


def test_a_folder_of_format_3_with_paths_and_objects_shows_whole_and_runs_on(folder, monkeypatch):
    """38b93bb wrote tests/stored/toys, with `exact` by its path and `wide` as an object."""
    shutil.copytree(ROOT / "tests/stored/toys", "out")
    monkeypatch.syspath_prepend(folder)
    stored = api.load("out").summary
    assert set(stored["method"]) == {"exact", "wide"}
    methods = ["toys.exact", __import__("toys").wide]
    result = api.run(study="custom", process="toys.small", methods=methods, reps=3, out="out")
    np.testing.assert_allclose(result.summary["value"], stored["value"])

"""ewsim.run and ewsim.load."""

import functools
import re
import subprocess
import sys
import threading
from pathlib import Path

import hydra
import numpy as np
import pytest
from hydra.core.global_hydra import GlobalHydra
from pandas.testing import assert_frame_equal

import ewsim as api
from ewsim import Data, InputError, Region, Truth
from tests.helpers import ROOT, SMALL, summary, summary_text

SMALL_KEYS = {"study": "beta", "scenario": {"n": 40, "p": 30}, "jobs": 1}


def lengths(result):
    return result.summary.query("metric == 'length'").set_index("method")["value"].to_dict()


def test_the_manuals_study_runs_as_a_script_and_leaves_nothing(
    folder, tmp_path_factory, monkeypatch
):
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/reference/python.md").read_text(), re.S
    )
    assert len(code.splitlines()) <= 10
    Path("script.py").write_text(code)
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setenv("TMPDIR", str(scratch))
    printed = subprocess.check_output([sys.executable, "script.py"], text=True)
    assert re.search(r"coverage +length", printed)
    assert len(re.findall(r" 50 +0$", printed, re.M)) == 4
    assert [*folder.iterdir(), *scratch.iterdir()] == [folder / "script.py"]


def test_python_and_the_command_give_the_same_files(ewsim):
    ewsim(
        "run", *SMALL, "scenario.rho=[0,0.5]", "methods=[ls,plugins.plain]", "reps=3", "out=command"
    )
    scenario = {"n": np.int64(40), "p": 30, "rho": np.linspace(0, 0.5, 2)}
    place = Path("a ${b}, 'c'")
    result = api.run(
        study="beta", scenario=scenario, methods=("ls", "plugins.plain"), reps=3, out=place
    )
    assert summary_text(place) == summary_text("command")
    assert_frame_equal(
        result.summary.drop(columns="table"),
        summary(place).drop(columns="table"),
        check_dtype=False,
    )
    loaded = api.load("command")
    assert_frame_equal(loaded.performance, result.performance)
    assert_frame_equal(
        loaded.records.drop(columns="seconds"), result.records.drop(columns="seconds")
    )


def test_functions_without_a_file_run_on_two_workers(folder):
    width = 3.0

    def process(rng, n=20, slope=1.0):
        x = rng.standard_normal(n)
        return Data(slope * x, np.eye(n), x), Truth(beta=slope)

    class Fixed:
        def __init__(self, upper: float = 1.0):
            self.upper = upper

        def __call__(self, data, rng):
            return Region(0, 0, self.upper)

    def closure(data, rng, extra=0.0):
        return Region(0, 0, width + extra)

    methods = {
        "anonymous": lambda data, rng: Region(0, 0, 9),
        "closure": closure,
        "partial": functools.partial(closure, extra=1.0),
        "instance": Fixed(5),
        "cls": Fixed,
    }
    result = api.run(
        study="beta", process=process, scenario={"slope": 2}, methods=methods,
        method={"cls": {"upper": 6}}, reps=4, jobs=2,
    )  # fmt: skip
    assert lengths(result) == {"closure": 3, "partial": 4, "instance": 5, "cls": 6, "anonymous": 9}
    assert set(result.records["truth"]) == {2}
    assert result.folder is None
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_a_redefined_function_is_computed_anew_and_the_same_one_is_not(ewsim):
    def run(width):
        def mine(data, rng):
            return Region(0, 0, width)

        return api.run(**SMALL_KEYS, methods=[mine], reps=3, out="out")

    results = [run(width) for width in (1, 1, 2)]
    assert [each.has_computed for each in results] == [True, False, True]
    assert lengths(results[2]) == {"mine": 2}


def test_a_function_runs_as_it_is_in_memory_and_a_path_as_it_is_saved(ewsim, monkeypatch, folder):
    code = "import ewsim\nBASE = 0\ndef f(data, rng, w={}): return ewsim.Region(0, 0, BASE + w)\n"
    Path("mine.py").write_text(code.format(1))
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    import mine

    mine.BASE = 10
    Path("mine.py").write_text(code.format(2))
    result = api.run(**SMALL_KEYS, methods={"memory": mine.f, "file": "mine.f"}, reps=1)
    assert lengths(result) == {"memory": 11, "file": 2}
    assert sys.modules["mine"] is mine


@pytest.mark.workers
def test_a_notebook_shows_a_table_with_the_users_text_as_text(ewsim):
    result = api.run(**SMALL_KEYS, methods=["plugins.named", "plugins.chatty"], reps=2)
    assert "<table" in result._repr_html_()
    assert "&lt;b&gt;a&amp;b" in result._repr_html_()
    assert result.printed.count("from Python") == 2


def test_a_failing_method_is_reported_and_the_others_are_returned(ewsim):
    result = api.run(**SMALL_KEYS, methods=["ls", "plugins.hopeless"], reps=2)
    assert result.failed_methods == ["hopeless"]
    assert result.failures["calls"].tolist() == [2]
    assert lengths(result)["LS"] > 0


def test_a_run_inside_another_hydra_application(ewsim):
    with hydra.initialize_config_module("hydra.test_utils.configs", version_base="1.2"):
        theirs = GlobalHydra.instance().hydra
        assert api.dry_run(**SMALL_KEYS, methods=["ls"], reps=7)["calls"].tolist() == [7]
        assert GlobalHydra.instance().hydra is theirs


LOCK = threading.Lock()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"repz": 3}, "did you mean 'reps'"),
        ({"methods": [lambda data, rng: 1, lambda data, rng: 2]}, "two functions are called"),
        ({"methods": [functools.partial(lambda d, r, lock: 1, lock=LOCK)]}, "cannot be sent"),
        ({"scenario": {"rho": object()}}, "scenario.rho must be a number, text or a list"),
        ({"runner": "slurm"}, "give `out`"),
    ],
)
def test_bad_keywords(folder, keys, message):
    with pytest.raises(InputError, match=message):
        api.run(study="beta", **keys)

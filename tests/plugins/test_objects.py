"""A function that is passed to `ewsim.run` is as good as one that is named by its path."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ewsim as api
from ewsim.plugins.packing import pack
from tests.helpers import ROOT, WITHOUT_FIGURES

DRAWERS = """
import random
from random import gauss

import numpy as np
import scipy.stats
from numpy.random import standard_normal
from scipy.stats import norm

from ewsim import Data, Region, Truth

frozen = scipy.stats.t(5)
WAYS = {
    "by_name": lambda: norm.rvs(),
    "by_module": lambda: scipy.stats.expon.rvs(),
    "frozen": lambda: frozen.rvs(),
    "numpy": lambda: np.random.normal(),
    "bound": lambda: standard_normal(),
    "standard": lambda: gauss(0, 1) + random.random(),
}
def process(rng, way="by_name"):
    y, x, z = np.reshape([WAYS[way]() for _ in range(12)], (3, 4))
    return Data(y, z[:, None], x), Truth(beta=0)
def by_name(data, rng): return Region(norm.rvs() + data.y[0], -99, 99)
def by_module(data, rng): return Region(scipy.stats.expon.rvs() + data.y[0], -99, 99)
def by_frozen(data, rng): return Region(frozen.rvs() + data.y[0], -99, 99)
def by_numpy(data, rng): return Region(np.random.normal() + data.y[0], -99, 99)
def by_bound(data, rng): return Region(standard_normal() + data.y[0], -99, 99)
def by_standard(data, rng): return Region(gauss(0, 1) + random.random() + data.y[0], -99, 99)
"""
STUDY = """
import json, sys, ewsim, ewsim.report.figures, drawers
ewsim.report.figures.plots = lambda *_: []
def given(name):
    return getattr(drawers, name) if sys.argv[1] == "object" else f"drawers.{name}"
result = ewsim.run(
    study="custom", process=given("process"), scenario={"way": list(drawers.WAYS)}, reps=12,
    methods=[given(name) for name in vars(drawers) if name.startswith("by_")],
    jobs=int(sys.argv[2]), out="-".join(sys.argv[1:]),
)
estimates = result.records.sort_values(["way", "method", "rep"])["estimate"].tolist()
print(json.dumps([result.has_computed, estimates]))
"""


def python(*words):
    """Run a script without drawing figures, and return what it prints."""
    start = WITHOUT_FIGURES[2].partition("runpy.run")[0]
    code = f"{start}import sys; del sys.argv[0]; runpy.run_path(sys.argv[0], run_name='__main__')"
    ran = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.mark.slow
def test_six_ways_to_draw_give_the_same_records_and_resume(folder):
    Path("drawers.py").write_text(DRAWERS)
    Path("study.py").write_text(STUDY)
    ways = [(how, jobs) for how in ("object", "path") for jobs in "12"]
    first, *others = [json.loads(python("study.py", *way)) for way in ways]
    assert len(set(first[1])) == 6 * 6 * 12
    assert others == [first] * 3
    assert [json.loads(python("study.py", *way)) for way in ways[1:3]] == [[False, first[1]]] * 2


@pytest.fixture
def scripts(folder, monkeypatch):
    shutil.copytree(ROOT / "tests/cases/script", "script")
    monkeypatch.chdir("script/work")
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")


@pytest.mark.slow
def test_a_scripts_process_follows_the_seed(scripts):
    two_workers, one, other = (line.split(" ", 3)[2:] for line in python("draws.py").splitlines())
    assert two_workers == one != other
    assert one[0] == other[0] == "400"


@pytest.mark.slow
def test_a_scripts_method_resumes_and_its_edit_is_noticed(scripts):
    assert [python("quantile.py") for _ in range(2)] == ["True\n", "False\n"]
    script = Path("quantile.py")
    script.write_text(script.read_text().replace("0.975", "0.95"))
    assert python("quantile.py") == "True\n"


@pytest.mark.slow
def test_an_edit_to_a_far_or_late_helper_is_noticed(scripts):
    assert python("helpers.py").count("1.0") == 2
    for name in ("inside.py", "../lib/outside.py"):
        Path(name).write_text("def reach(n):\n    return 5.0 if n == 40 else 1.0\n")
    assert "the code of far, late has changed" in api.load("helpers").doubts[0]
    assert python("helpers.py").count("5.0") == 2


@pytest.fixture
def packed_with(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def packed(helper, body="return helper.used()"):
        Path("helper.py").write_text(helper)
        Path("mine.py").write_text(f"import helper\ndef method(data, rng):\n    {body}")
        for name in ("helper", "mine"):
            sys.modules.pop(name, None)
        return pack(__import__("mine").method).provenance.fingerprint

    return packed


@pytest.mark.parametrize("body", ["return helper.used()", "from helper import used; return used()"])
def test_only_what_a_function_reaches_in_a_module_counts(packed_with, body):
    code = "def used(): return inner()\ndef inner(): return 1\n"
    first = packed_with(code, body)
    assert packed_with(f"{code}def unused(): return 2\n", body) == first
    assert packed_with(code.replace("1", "22"), body) != first


def test_a_helper_travels_as_it_is_in_memory_or_is_refused(packed_with):
    cached = "import functools\nclass A:\n    @functools.cached_property\n    def b(self): pass\n"
    assert packed_with(f"{cached}def used(): return 1") != packed_with(f"{cached}def used(): pass")
    with pytest.raises(api.InputError, match="name it by its path"):
        packed_with("import threading\nLOCK = threading.Lock()\ndef used(): return 1\n")

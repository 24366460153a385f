"""Studies that are large in one direction, and requests that are too large to try."""

import itertools
import re
from pathlib import Path

import pytest

import ewsim as api
from ewsim import InputError, Region
from tests.helpers import assert_compiles, summary

TINY = ["study=beta", "scenario.n=10", "scenario.p=5", "jobs=1", "out=out"]


@pytest.mark.slow
def test_more_scenarios_than_a_byte_counts(ewsim):
    run = ["run", *TINY, f"scenario.snr_x={list(range(1, 261))}", "methods=[ls,plugins.faulty]"]
    ewsim(*run, "reps=2")
    assert "0 of 520 calls" in ewsim(*run, "reps=3").err
    ewsim("tables", "out", "--against", "LS")
    assert len(summary("out")) == 260 * 2 * 2
    assert summary("out").eval("reps + failed").eq(3).all()
    assert "Nothing is missing" in ewsim("status", "out").out
    ewsim("verify", "out")


@pytest.mark.slow
@pytest.mark.figures
def test_a_report_of_many_rows_and_scenarios_summarises_and_the_files_hold_all(folder):
    def many(data, rng):
        return [Region(0, -1 - row, 1, label=f"row {row}") for row in range(45)]

    scenario = {"n": 10, "p": 5, "beta": list(range(130))}
    api.run(study="beta", scenario=scenario, methods=[many], reps=2, jobs=1, out="out")
    page = Path("out/report.html").read_text()
    assert len(page) < 3e6
    for words in (
        "worst of up to 2 neighbouring",
        "first 40 of the 45",
        "24 best ranked of 45",
        "of 51 tables",
    ):
        assert words in page
    assert len(re.findall(r"\| \d+\.\d{3} ", Path("out/tables.md").read_text())) == 2 * 45 * 130
    assert "too large" not in assert_compiles("out")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reps=1e12", "1,000,000,000,000 replications, and the limit is 10,000,000"),
        ("-m seed=range(1000000000000)", "points, and the limit is 50,000"),
        ("-m seed=shuffle(range(1000000000000))", "points, and the limit is 50,000"),
        ("-m scenario.rho=range(0,0.9,1e-12)", "points, and the limit is 50,000"),
        ("-m seed=range(1000) scenario.n=range(20,1020)", "1,000,000 points"),
        ("-m seed=range(0,5,0)", "a step other than 0"),
        ("-m seed=range(40000) reps=10000", "calls, and the limit is 100,000,000"),
        (
            "scenario.n=LIST scenario.p=LIST scenario.beta=LIST",
            "scenarios, and the limit is 200,000",
        ),
    ],
)
def test_a_run_past_a_limit_is_refused_unexpanded(ewsim, words, message):
    words = words.replace("LIST", str(list(range(20, 120))).replace(" ", "")).split()
    assert message in ewsim("run", *TINY, *words, code=2).err
    assert not Path("out").exists()


def test_endless_values_from_python_are_refused(folder):
    with pytest.raises(InputError, match="more values than the limit"):
        api.run(study="beta", scenario={"n": itertools.count()})

"""How sure the ranking is, and which coverage it calls valid."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ewsim.aggregate.ranking import ranking
from ewsim.report.overview import _verdict
from tests.helpers import SMALL, cell_of


def cell(label, estimate, reach, scenario=0):
    """Intervals around the estimates, for a true value of 0."""
    reps, ends = len(estimate), (estimate - reach, estimate + reach)
    values = np.zeros(reps), estimate, np.ones(reps), *ends, 1.0 * (np.abs(estimate) <= reach)
    entry = SimpleNamespace(key=(scenario, label), method=SimpleNamespace(path=label, oracle=False))
    entry.method.family = label
    entry.scenario = SimpleNamespace(id=str(scenario), process="", stream=str(scenario))
    return cell_of(*values, factors={"n": scenario}, label=label, method=label, entry=entry)


def ranges(cells):
    table = ranking(cells).set_index("method")
    return {name: (row.rank_lower, row.rank_upper) for name, row in table.iterrows()}


@pytest.mark.parametrize("reps", [20, 200, 2500])
def test_twins_share_a_range_and_a_clearly_better_method_stands_alone(reps):
    rng, trials, shared = np.random.default_rng(reps), 30, 0
    for _ in range(trials):
        twins = [cell(name, rng.normal(size=reps), 1.96, s) for name in "ab" for s in range(3)]
        better = [cell("c", rng.normal(size=reps) / 20, 0.2, s) for s in range(3)]
        found = ranges(twins + better)
        assert found["c"] == (1, 1)
        shared += found["a"] == found["b"] == (2, 3)
    assert shared / trials >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / trials)


def test_all_methods_get_the_same_resamples():
    """So a small but steady gain settles the order, and an exact tie settles nothing."""
    estimates = np.random.default_rng(0).uniform(-1, 1, 50)
    reaches = 2 + np.random.default_rng(1).exponential(size=50)
    cells = [cell("a", estimates, reaches), *(cell(n, estimates, 1.001 * reaches) for n in "bc")]
    assert ranges(cells) == {"a": (1, 1), "b": (2, 3), "c": (2, 3)}
    assert _verdict(ranking(cells), 1) == "a ranks first, valid in 1 of 1 scenario"
    assert _verdict(ranking(cells[1:]), 1) == "b and c cannot be told apart yet"


def test_a_handful_of_replications_settles_nothing():
    assert set(ranges([cell("a", np.zeros(5), 1), cell("b", np.zeros(5), 9)]).values()) == {(1, 2)}


@pytest.mark.parametrize(
    ("covering", "reps", "is_valid"),
    [(18_800, 20_000, True), (925, 1000, True), (924, 1000, False), (18, 20, False)],
)
def test_validity_is_a_fixed_tolerance(covering, reps, is_valid):
    estimates = 5.0 * (np.arange(reps) >= covering)
    assert ranking([cell("a", estimates, 1)])["valid_share"].item() == is_valid


def test_the_user_sets_the_tolerance(ewsim):
    Path("mine.py").write_text(
        "from ewsim import Region\n"
        "def loose(data, rng): return Region(0, -1, 1 if rng.random() < 0.8 else -0.5)\n"
    )
    ewsim("run", *SMALL, "methods=[mine.loose]", "reps=100", "out=out")
    assert pd.read_csv("out/ranking.csv")["valid_share"].item() == 0
    ewsim("tables", "out", "--tolerance=7")
    assert pd.read_csv("out/ranking.csv")["valid_share"].item() == 1
    assert "at most 7 times" in Path("out/report.html").read_text()
    ewsim("verify", "out")
    assert "must be 1 or more" in ewsim("tables", "out", "--tolerance=0.925", code=2).err

"""No verdict is surer than its Monte Carlo error allows."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.validity import Validity, reps_to_settle, validity
from ewsim.report.overview import _verdict
from tests.aggregate.test_rank_ranges import cell
from tests.helpers import ROOT, summary

REACHES = {"exact": 1.96, "short": 1.55, "wide": 3.92}
TOYS = ["run", "study=custom", "process=toys.small", "out=out"]


def contest(rival, reps, scenarios, seed):
    """The headline and the first row, when both methods see the same normal errors."""
    errors = np.random.default_rng(seed).normal(size=(scenarios, reps))
    names = ["exact", *rival.split()]
    table = ranking([cell(n, own, REACHES[n], s) for s, own in enumerate(errors) for n in names])
    return _verdict(table, scenarios), table.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("rival", ["short", "wide"])
@pytest.mark.parametrize("scenarios", [1, 12])
@pytest.mark.parametrize("reps", [10, 20, 50])
def test_a_worse_method_is_hardly_ever_the_sure_winner(rival, scenarios, reps):
    firsts = pd.DataFrame(contest(rival, reps, scenarios, seed)[1] for seed in range(100))
    wins = firsts[firsts["method"] == rival]
    assert (wins["rank_upper"] == 1).sum() <= 3
    assert len(wins) <= 10 or (rival, scenarios) != ("wide", 12)


@pytest.mark.parametrize("scenarios", [1, 12])
def test_a_long_run_names_the_exact_method(scenarios):
    assert contest("short wide", 2000, scenarios, seed=0)[0].startswith("exact ranks first")


def test_a_leader_is_no_winner_until_its_coverage_is_shown():
    cells = [cell(n, np.zeros(20), r, s) for s in range(3) for n, r in (("a", 1), ("b", 2))]
    headline = "no winner yet: a leads, valid in 0 of 3 scenarios and undecided in 3"
    assert _verdict(ranking(cells), 3) == headline
    assert _verdict(ranking(cells[:2]), 1) == "a and b cannot be told apart yet"


@pytest.mark.parametrize("reps", [1, 20, 39, 500])
def test_validity_is_two_binomial_tests(reps):
    for misses in range(min(reps, 60) + 1):
        less, more = (
            stats.binomtest(misses, reps, 0.075, alternative=side).pvalue <= 0.05
            for side in ("less", "greater")
        )
        right = Validity.VALID if less else Validity.INVALID if more else Validity.UNDECIDED
        assert validity(misses, reps, 0.075) is right


@pytest.mark.parametrize("rate", [0.05, 0.11])
def test_so_many_replications_do_settle_it(rate):
    reps = int(reps_to_settle(rate, 0.075))
    is_open = [validity(misses, reps, 0.075) is Validity.UNDECIDED for misses in range(reps)]
    assert 0.03 < stats.binom.pmf(np.flatnonzero(is_open), reps, rate).sum() < 0.08


@pytest.fixture
def toys(folder):
    shutil.copytree(ROOT / "tests/cases/study", folder, dirs_exist_ok=True)


def test_the_report_marks_what_is_undecided(ewsim, toys):
    ewsim(*TOYS, "methods=[toys.exact,toys.poor]", "reps=30")
    page = Path("out/report.html").read_text()
    assert re.search(r'class="undecided" title="exact.*undecided until about', page)
    assert "Undecided: 1 of 2 cells" in page
    assert "exactly at its level needs about 1,000 replications" in page


def test_printed_tables(ewsim, toys):
    ewsim(*TOYS, "methods=[toys.poor]", "reps=500")

    def verdicts(text):
        Path("typed.csv").write_text(text)
        ewsim("tables", "out", "--published=typed.csv")
        return list(pd.read_csv("out/comparison.csv")["verdict"])

    assert verdicts(Path("printed_whole.csv").read_text()) == ["differs"] * 2
    assert verdicts("method,metric,value,reps\npoor,length,0,500") == ["differs"]
    last = ewsim("tables", "out", "--published=printed_unmatched.csv").out.splitlines()[-1]
    assert last.endswith("That leaves out 1 row of printed_unmatched.csv.")
    head, near = "method,metric,value,reps,mcse,comment,page\n", summary("out")["value"][0] + 0.12
    assert verdicts(f"{head}poor,coverage,{near:.2f},100,,averaged,7") == ["agrees"]
    assert verdicts(f"{head}poor,coverage,{near:.2f},100,0.004,averaged,7") == ["differs"]
    assert verdicts(f"{head}poor,coverage,{100 * near:.0f},100,0.4,averaged,7") == ["differs"]
    ewsim("verify", "out")

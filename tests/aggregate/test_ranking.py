"""Methods are ranked on like terms: on the same scenarios, with failures charged."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ewsim as api
from ewsim import InputError
from ewsim.aggregate.metrics import BY_REPLICATION
from ewsim.aggregate.ranking import ranking
from ewsim.report.overview import _replications_note, _verdict, overviews
from tests.aggregate.test_evidence import contest
from tests.aggregate.test_rank_ranges import cell
from tests.helpers import ROOT, SMALL

TOYS = ["study=custom", "process=toys.small"]


@pytest.fixture
def toys(folder):
    shutil.copytree(ROOT / "tests/cases/study", folder, dirs_exist_ok=True)


def failing(whole):
    """The same cell, if every call had failed."""
    none = dict.fromkeys(["truth", "estimate", "se", "lower", "upper", "covered"], np.empty(0))
    return replace(whole, **none, rep=whole.rep[:0], failed_reps=whole.rep)


def test_giving_up_in_a_whole_scenario_does_not_pay(toys):
    methods = "methods=[toys.gives_up,toys.sound,toys.steady]"
    sizes = "scenario.n=[10,20,21,22,23,24,25,26,27,28]"
    ranks = api.run(*TOYS, methods, sizes, "reps=40").ranking.set_index("method")["rank"]
    assert ranks["sound"] < ranks["gives_up"]


def test_giving_up_does_not_turn_a_loss_into_a_win():
    zeros = np.zeros(50)
    steady = [cell("steady", zeros, 2.8, s) for s in range(20)]
    sound = [cell("sound", zeros, 2.6 if s else 12, s) for s in range(20)]
    for own in (sound, [failing(sound[0]), *sound[1:]]):
        assert _verdict(ranking(own + steady), 20).startswith("steady ranks first")


def failing_where(whole, fails):
    kept = {name: getattr(whole, name)[~fails] for name in [*BY_REPLICATION[:-1], "rep"]}
    return replace(whole, **kept, failed_reps=whole.rep[fails])


def test_failing_in_place_of_missing_does_not_pay_and_a_rare_failure_costs_little():
    errors = np.random.default_rng(0).normal(size=2000)
    exact, wide = cell("exact", errors, 1.96), cell("wide", errors, 2.6)
    cheat = failing_where(cell("cheat", errors, 1.86), np.abs(errors) > 1.86)
    assert list(ranking([cheat, exact])["method"]) == ["exact", "cheat"]
    unlucky, endless = failing_where(exact, exact.rep < 5), cell("endless", errors, np.inf)
    assert list(ranking([unlucky, wide, endless])["method"]) == ["exact", "wide", "endless"]


def test_a_ranking_on_a_true_value_of_0_alone_says_what_that_flatters():
    at_0 = cell("a", np.zeros(20), 1)
    for cells, is_noted in (([at_0], True), ([replace(at_0, truth=at_0.truth + 1)], False)):
        assert ("shrinks" in overviews(cells, ranking(cells))[0].basis) == is_noted


def test_failures_near_their_limit_leave_the_order_open_and_are_named():
    exact, wide = cell("flaky", np.zeros(300), 1), cell("wide", np.zeros(300), 9)
    table = ranking([failing_where(exact, exact.rep < 8), wide])
    assert list(table["method"]) == ["wide", "flaky"]
    assert list(table["rank_lower"]) == [1, 1]
    assert [note[:19] for note in table["note"]] == ["", "Failures in over 1%"]


def test_a_method_that_was_stopped_blocks_no_verdict_and_a_pilot_says_that_it_does():
    cells = [cell(n, np.zeros(99), r, s) for n, r in (("a", 1), ("b", 2)) for s in range(2)]
    stopped = [failing(cell("dead", np.zeros(5), 1, s)) for s in range(2)]
    assert _verdict(ranking(cells + stopped), 2).startswith("a ranks first")
    cells += [cell(n, np.zeros(5), 1, 2) for n in "ab"]
    assert "a has too few replications at n = 2" in _replications_note(cells)
    assert "differ in their numbers" in _replications_note([cells[0], cell("c", np.zeros(20), 1)])
    assert not _replications_note(cells[:4] + stopped)


@pytest.mark.parametrize("seed", range(20))
def test_failing_in_any_scenario_never_beats_the_same_method_that_answers(seed):
    rng = np.random.default_rng(seed)
    errors, reaches = rng.normal(size=(10, 50)), rng.lognormal(1, 0.7, (2, 10))
    cells = [
        cell(name, errors[s], reaches[int(name == "rival"), s], s)
        for name in ("a_quitter", "twin", "rival")
        for s in range(10)
    ]
    place = rng.integers(10)
    cells[place] = failing(cells[place])
    table = ranking(cells).set_index("method")
    assert table.loc["twin", "rank"] < table.loc["a_quitter", "rank"]


def test_a_method_is_ranked_only_where_all_were_run():
    zeros = np.zeros(100)
    cells = [cell("new", zeros, 1, 0), *(cell("old", zeros, 2 / (1 + 9 * s), s) for s in range(5))]
    table = ranking(cells)
    columns = ["method", "scenarios", "run_on", "relative_length"]
    assert table[columns].to_numpy().tolist() == [["new", 1, 1, 1], ["old", 1, 5, 2]]
    (overview,) = overviews(cells, table)
    assert (
        "on the 1 of 5 scenarios that all methods were run on: new was run on 1" in overview.basis
    )


def test_methods_with_no_scenario_in_common_have_no_rank():
    cells = [cell("a", np.zeros(20), 1, 0), cell("b", np.zeros(20), 2, 1)]
    assert ranking(cells)["rank"].isna().all()
    assert "no scenario in common" in overviews(cells, ranking(cells))[0].verdict


@pytest.mark.slow
def test_an_exact_method_wins_at_the_default_replications():
    verdicts = [contest("short wide", 500, 20, seed)[0] for seed in range(100)]
    assert sum(each.startswith("exact ranks first") for each in verdicts) >= 90


def test_the_verdict_says_that_the_evidence_is_pooled():
    wording = "exact ranks first, valid on average over 20 scenarios, and shown invalid in none"
    assert contest("short wide", 500, 20, seed=0)[0] == wording


def test_a_good_average_does_not_hide_scenarios_that_are_shown_invalid():
    def errors(scenario):
        return 9.0 * (np.arange(500) < (60 if scenario < 3 else 5))

    table = ranking([cell("uneven", errors(s), 1, s) for s in range(20)])
    assert table["valid_together"].item()
    assert _verdict(table, 20) == "uneven is valid in 17 of 20 scenarios"


def test_scenarios_that_share_their_data_are_no_further_evidence():
    cells = [cell("a", 9.0 * (np.arange(100) < 5), 1, s) for s in range(20)]
    assert ranking(cells)["valid_together"].item()
    for each in cells:
        each.entry.scenario.stream = "the same"
    assert not ranking(cells)["valid_together"].item()


def test_a_slip_is_marked_and_has_no_rank(ewsim):
    run = ["run", "study=variance", *SMALL[1:], "methods=[sl,ew]", "reps=3", "out=out"]
    for reading, is_slip in (("published", True), ("corrected", False)):
        ewsim(*run, f"reading={reading}")
        row = pd.read_csv("out/ranking.csv").set_index("method").loc["SL"]
        assert (row["slip"], np.isnan(row["rank"])) == (is_slip, is_slip)
        assert ("| SL† |" in Path("out/tables.md").read_text()) == is_slip
        assert ("SL†" in Path("out/report.html").read_text()) == is_slip
        ewsim("tables", "out", "--against=SL")
        paired = Path("out/tables/table_paired_noise_variance.md").read_text()
        assert ("from SL†" in paired, "† marks a row" in paired) == (is_slip, is_slip)
        figure = api.load("out").plot("length", "n", methods="SL", target="noise_variance")
        assert figure.legends[0].get_texts()[0].get_text() == ("SL†" if is_slip else "SL")


def test_where_chooses_the_scenarios_of_the_ranking_the_tables_and_the_report(ewsim):
    study = [*SMALL, "scenario.q=[1,3]", "scenario.rho=[0,0.3,0.6]", "methods=[dml,ols]", "reps=2"]
    result = api.run(*study, out="out")
    assert set(result.ranking["scenarios"]) == {3}
    ewsim("tables", "out", "--where", "q=3", "--where", "rho=0.6,0")
    stored = pd.read_csv("out/ranking.csv")
    assert stored[["method", "scenarios"]].to_numpy().tolist() == [["OLS", 2]]
    assert "| ρ | 0.6 | 0 |" in Path("out/tables.md").read_text()
    assert "only the scenarios with q = 3 and ρ = 0.6, 0" in Path("out/report.html").read_text()
    assert pd.read_csv("out/summary.csv")["q"].nunique() == 2
    ewsim("verify", "out")

    where = {"q": 3, "rho": [0.6, 0]}
    assert list(result.ranking_with(where=where)["scenarios"]) == [2]
    assert list(result.table(where=where).columns) == ["0.6", "0"]
    assert result.to_latex(where=where) == Path("out/tables/table_beta.tex").read_text()
    marks = result.plot("coverage", where=where).axes[0].containers[0].lines[0]
    assert list(marks.get_xdata()) == [0, 0.6]
    for wrong, message in (({"rh": 0}, "did you mean 'rho'"), ({"q": 2}, "unknown value of q")):
        with pytest.raises(InputError, match=message):
            result.table(where=wrong)
    assert "takes FACTOR=A,B" in ewsim("tables", "out", "--where", "q", code=2).err

"""The order of two methods depends on those two alone, and nothing vast passes for good."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ewsim as api
from ewsim import Data, Region, Truth
from ewsim.aggregate.ranking import ranking
from ewsim.report.overview import overviews
from tests.aggregate.test_rank_ranges import cell
from tests.aggregate.test_ranking import failing, failing_where
from tests.helpers import ROOT, SMALL, summary

REPS, SCENARIOS = 60, 3
KINDS = "plain zero unbounded seldom_unbounded seldom_failing failing dead oracle".split()


def as_region(interval, width):
    """The same cell, as each of three coefficients."""
    widths = np.broadcast_to(width, interval.reps).astype(float)
    whole = {"excludes_zero": 1 - interval.covered, "box_score": interval.values("score")}
    return replace(interval, dimension=3, region_width=widths, **whole)


def cells_of(name, kind, seed, regions):
    """A method's cells, which are of this kind in the first scenario."""
    rng, found = np.random.default_rng(seed), []
    for scenario in range(SCENARIOS):
        errors, reach = rng.normal(size=REPS), np.full(REPS, rng.lognormal(1, 0.4))
        if scenario == 0:
            errors *= kind != "zero"
            reach *= {"zero": 0, "unbounded": np.inf}.get(kind, 1)
            reach[0] = np.inf if kind == "seldom_unbounded" else reach[0]
        own = cell(name, errors, reach, scenario)
        own.entry.method.oracle = kind == "oracle"
        count = {"seldom_failing": 1, "failing": 4, "dead": REPS}.get(kind, 0) * (scenario == 0)
        own = failing_where(own, own.rep < count)
        found.append(as_region(own, 1.6 * reach[count:]) if scenario < regions else own)
    return found


def methods(kinds):
    return st.tuples(st.sampled_from(kinds), st.integers(0, 999))


@given(methods(KINDS[:-1]), methods(KINDS[:-1]), st.integers(0, SCENARIOS), st.integers(0, 999))
def test_a_third_method_of_any_kind_leaves_the_order_of_two(first, second, regions, seed):
    two = cells_of("a", *first, regions) + cells_of("c", *second, regions)
    order = list(ranking(two)["method"])
    for kind in KINDS:
        three = ranking(two + cells_of("b", kind, seed, regions))["method"]
        assert [name for name in three if name != "b"] == order


def test_a_failure_is_scored_with_the_methods_own_worst_score():
    whole = cell("flaky", np.zeros(200), np.linspace(1, 2, 200))
    flaky = failing_where(whole, whole.rep == 0)
    table = ranking([flaky, cell("best", np.zeros(200), 0.5), cell("vast", np.zeros(200), 1e6)])
    right = (np.linspace(2, 4, 200)[1:].sum() + 4) / 200
    assert table.set_index("method").loc["flaky", "score_with_failures"] == pytest.approx(right)


def test_an_infinite_mean_or_no_answer_comes_last():
    zeros, fine = np.zeros(50), [cell("fine", np.zeros(50), 1, s) for s in range(20)]
    invalid = [cell("invalid", zeros + 2, 1, s) for s in range(20)]
    for first in (cell("fine", zeros, np.append(np.inf, zeros[1:] + 1)), failing(fine[0])):
        table = ranking([first, *fine[1:], *invalid])
        assert table[["method", "rank_lower"]].to_numpy().tolist() == [["invalid", 1], ["fine", 2]]
        assert "puts fine last" in table["note"][1]
    half_open = as_region(cell("fine", zeros, np.inf), np.inf)
    assert list(ranking([half_open, as_region(invalid[0], 1)])["method"]) == ["invalid", "fine"]
    assert overviews([half_open], ranking([half_open]))[0].verdict.startswith("no winner")


def test_a_region_gains_nothing_by_collapsing_where_it_is_invalid():
    errors = np.random.default_rng(0).normal(size=(10, 200))
    sound = [as_region(cell("sound", errors[s], 3, s), 5) for s in range(10)]
    rival = [as_region(cell("a_rival", errors[s], 3, s), 5.1) for s in range(10)]
    rival[0] = as_region(cell("a_rival", errors[0], 0.01), 0.01)
    assert list(ranking(sound + rival)["method"]) == ["sound", "a_rival"]


def test_a_score_of_0_in_one_scenario_does_not_decide_the_others():
    zeros = np.zeros(99)
    steady = [cell("steady", zeros, 1, s) for s in range(3)]
    table = ranking(steady + [cell("pretest", zeros, 50 * s, s) for s in range(3)])
    assert list(table["method"]) == ["steady", "pretest"]
    assert table["score_with_failures"].tolist() == pytest.approx([1, (50 * 50 * 100) ** (1 / 3)])


def test_every_coordinate_of_a_flat_or_invalid_box_counts(folder):
    def box(centre, reach):
        return lambda data, rng: Region(centre, np.subtract(centre, reach), np.add(centre, reach))

    boxes = {"flat": box([0, 0], [0, 1e6]), "absurd": box([0, 99], 0.1), "near": box([0, 2], 1)}
    result = api.run(*SMALL, "scenario.q=2", methods=boxes | {"fair": box([0, 0], 1)}, reps=50)
    assert list(result.ranking["method"]) == ["fair", "flat", "near", "absurd"]
    scores = np.array([2, 1e6, 2 + 40 / 2, 0.2 + 40 * 98.9 / 2])
    assert result.ranking["score_with_failures"].tolist() == pytest.approx(scores / 2)
    assert result.table().loc["AvgWidth", "fair"].item() == 2


def test_a_table_of_differences_shows_nothing_but_differences(ewsim):
    ewsim("run", *SMALL, "scenario.q=[1,2]", "methods=[ls,plugins.plain]", "reps=3", "out=out")
    ewsim("tables", "out", "--against=LS")
    widths = api.load("out").metrics("width").query("q == 2")["value"].diff().iloc[-1]
    assert f"| width | plain | – | {widths:.3f} [" in Path("out/tables.md").read_text()


def test_beside_a_region_without_a_width_all_are_measured_alike():
    old, new = (
        as_region(cell(n, np.zeros(99), r), w) for n, r, w in (("old", 1, np.nan), ("new", 1.2, 1))
    )
    table = ranking([old, new])
    assert list(table["method"]) == ["old", "new"]
    assert table["score_with_failures"].tolist() == pytest.approx([1, 1.2])


def test_regions_without_a_width_rule_out_no_rank():
    cells = [as_region(cell(n, np.zeros(99), r), np.nan) for n, r in (("b", 1), ("a", 9))]
    table = ranking(cells)
    assert table[["method", "rank_upper"]].to_numpy().tolist() == [["b", 2], ["a", 2]]
    assert "without a width" in " ".join(overviews(cells, table)[0].notes)
    assert not any(cells[0].has(name) for name in ("width", "power"))


@pytest.mark.parametrize("q", [1, 2, 3, 5])
def test_the_width_is_the_root_of_the_volume_that_random_points_find(q):
    rng = np.random.default_rng(q)
    root = rng.normal(size=(q, q + 3))
    region = Region.wald(rng.normal(size=q), root @ root.T, 0.9)
    points = rng.uniform(region.lower, region.upper, (4000, q))
    box = Region(region.estimate, region.lower, region.upper)
    assert box.width**q == pytest.approx(np.prod(region.upper - region.lower))
    share = min((region.width / box.width) ** q, 1)
    assert stats.binomtest(sum(map(region.covers, points)), 4000, share).pvalue > 1e-3


def test_the_width_of_a_flat_or_open_or_large_box():
    assert Region([0, 0], [0, 0], [0, 1]).width == 0
    assert Region([0, 0], [0, 0], [0, np.inf]).width == np.inf
    assert Region(*np.outer([0, -1e9, 1e9], np.ones(200))).width == pytest.approx(2e9)


def test_the_power_of_an_ellipsoid_is_that_of_the_chi_squared_test(folder):
    def shifted(rng):
        return Data(1.5 + rng.normal(size=3), np.ones((3, 1)), np.eye(3)), Truth(1.5)

    def ball(data, rng):
        return Region.wald(data.y, np.eye(3), data.level)

    result = api.run(study="custom", process=shifted, methods=[ball], reps=1000)
    power, width = result.performance.set_index("metric").loc[["power", "width"]].itertuples()
    bound = stats.chi2.ppf(0.95, 3)
    assert power.value == pytest.approx(stats.ncx2.sf(bound, 3, 3 * 1.5**2), abs=3.5 * power.mcse)
    assert width.value == pytest.approx((4 / 3 * np.pi) ** (1 / 3) * bound**0.5)


@pytest.fixture
def run(ewsim, folder):
    """Run toy methods, and return their order and the report's headline."""
    shutil.copytree(ROOT / "tests/cases/defaults", folder, dirs_exist_ok=True)

    def ranked(names, *keys):
        named = ",".join(f"toys.{name}" for name in names.split())
        ewsim("run", "study=custom", "process=toys.small", f"methods=[{named}]", *keys, "out=out")
        return list(pd.read_csv("out/ranking.csv")["method"]), headline()

    return ranked


def headline():
    return re.search("<h2>β: (.*)</h2>", Path("out/report.html").read_text())[1]


def test_a_score_of_0_erases_no_other(run):
    assert run("good bloated zero", "scenario.beta=0", "reps=200")[0] == ["zero", "good", "bloated"]
    assert pd.read_csv("out/ranking.csv")["relative_score"].round().tolist()[:2] == [0, 1]


def test_a_rivals_unbounded_answer_is_not_charged_to_a_failure(run):
    assert run("seldom_fails bloated", "reps=1000")[0] == ["seldom_fails", "bloated"]
    order, _ = run("seldom_unbounded", "reps=1000")
    assert order == ["seldom_fails", "bloated", "seldom_unbounded"]


def test_the_whole_line_is_last_and_a_vast_leader_shows_its_score(run):
    order, said = run("short everything", "reps=1000")
    assert order == ["short", "everything"]
    assert said.startswith("none with a finite score is valid throughout: short leads")
    said = run("bloated", "reps=1000")[1]
    assert re.fullmatch(r"bloated ranks first.* of bloated is [67]\d\.\d\d times the best", said)


@pytest.mark.slow
def test_a_vast_box_follows_every_valid_method(run, ewsim):
    keys = ["study=table_s5", "competitors=[toys.huge]", f"reuse={ROOT / 'results'}", "reps=100"]
    assert "supplies 2,400 of the 3,200" in ewsim("run", *keys, "out=out").err
    table = pd.read_csv("out/ranking.csv").dropna(subset="rank").set_index("method")
    rivals = table.drop("huge").query("shown_valid + undecided == scenarios")
    assert rivals["rank"].max() < table.loc["huge", "rank"]
    assert "huge" not in headline()


def test_one_data_set_gives_no_verdict_and_no_error(run):
    _, said = run("good", "process=toys.one_data_set", "reps=200")
    assert said == "no verdict, since the process repeats its data sets"
    assert summary("out")["mcse"].isna().all()
    assert pd.read_csv("out/performance.csv")["mcse"].isna().all()
    assert not pd.read_csv("out/ranking.csv")[["shown_valid", "valid_together"]].any(axis=None)
    assert "scenarios repeat their data sets" in Path("out/tables.md").read_text()


def test_discrete_data_that_coincide_by_chance_keep_their_errors(folder):
    def coins(rng):
        return Data(rng.integers(2, size=12), np.ones((12, 1)), np.arange(12)), Truth(0)

    result = api.run(study="custom", process=coins, methods=["ols"], reps=300)
    assert "repeats" in result.doubts[0]
    assert result.summary["mcse"].notna().all()


def test_one_replication_has_no_error(run):
    run("good", "reps=1")
    assert summary("out")["mcse"].isna().all()
    assert "It rests on 1 replication." in Path("out/tables.md").read_text()


@pytest.mark.figures
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_largest_numbers_cost_no_table(run):
    assert run("good largest", "reps=20")[0] == ["good", "largest"]
    assert "| largest | inf |" in Path("out/tables.md").read_text()


@pytest.mark.slow
@pytest.mark.figures
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("size", [1e-200, 1e99, 1e160, 1e306, 1.7e308])
@pytest.mark.parametrize("q", [1, 2])
def test_no_size_of_an_answer_breaks_the_outputs(folder, size, q):
    def vast(data, rng):
        ends = np.sort(size * rng.uniform(-1, 1, (3, data.q)), axis=0)
        return Region(ends[1], ends[0], ends[2], np.abs(ends[1]))

    keys = {"scenario": {"q": q, "rho": [0, 0.5]}, "methods": ["ols", vast], "reps": 12}
    result = api.run(*SMALL, **keys, out="out")
    assert len(result.paired("OLS")) > 0
    result.plot(["width", "power"] + ["rmse", "relative_se_error"] * (q == 1)).savefig("a.png")
    assert "vast" in Path("out/tables.md").read_text()

"""Rankings, pairs, measures, chosen rows and sweeps, against slow and obvious computations."""

import re
import shutil
import statistics
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import ewsim as api
from ewsim import Region
from ewsim.report import style
from ewsim.report.figures import plots
from tests.helpers import SMALL, assert_compiles, summary

MEASURES = """
def median_length(records): return (records.upper - records.lower).median()
def misses_above(records): return records.lower > records.truth
def broken(records): return records.nothing
"""


def interval(width, fails=False):
    def method(data, rng):
        assert not (fails and data.y[0] > 1)
        estimate = rng.normal(size=data.q) * (1 + data.n / 40)
        return Region(estimate, estimate - width, estimate + width)

    return method


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparing")
    methods = {"ls": "ls", "narrow": interval(3.5), "fair": interval(6), "wide": interval(9)}
    methods["failing"] = interval(7, fails=True)
    scenario = {"n": [20, 40, 80], "p": 10, "q": [1, 2]}
    api.run(
        study="beta", scenario=scenario, methods=methods, reps=60, level=0.9, jobs=1, out=folder
    )
    return folder


@pytest.fixture
def out(stored, folder):
    shutil.copytree(stored, "out")
    records = api.load_records("out").fillna({"label": "failing"})
    first = records[records["coordinate"].fillna(0) == 0].copy()
    first["length"] = first["upper"] - first["lower"]
    first["score"] = [
        row.length + 20 * max(row.lower - row.truth, 0) + 20 * max(row.truth - row.upper, 0)
        for row in first.itertuples()
    ]
    return first.assign(coverage=first["covered"].astype(float))


@pytest.mark.slow
def test_the_ranking(out):
    cells = {}
    for key, rows in out.groupby(["label", "n", "q"]):
        is_valid = 60 - rows["coverage"].sum() <= 9  # 1.5 times the six misses of the level 0.9
        cells[key] = {"valid": is_valid, **rows[["coverage", "length", "score"]].mean()}
    ranking = pd.read_csv("out/ranking.csv").set_index("method")
    rivals = ["narrow", "fair", "wide", "failing"]
    for label, row in ranking.iterrows():
        own = [cell for key, cell in cells.items() if key[0] == label]
        lengths, scores = [], []
        for n in (20, 40, 80):
            others, cell = [cells[name, n, 1] for name in rivals], cells[label, n, 1]
            lengths.append(cell["length"] / min(each["length"] for each in others if each["valid"]))
            scores.append((cell["score"], cell["score"] / min(each["score"] for each in others)))
        assert list(row["valid_share":"relative_score"]) == pytest.approx(
            [
                statistics.mean(float(cell["valid"]) for cell in own),
                min(cell["coverage"] for cell in own),
                statistics.geometric_mean(lengths),
                statistics.mean(score for score, _ in scores),
                statistics.geometric_mean(ratio for _, ratio in scores),
            ]
        )
        assert row["seconds"] == pytest.approx(
            out[out["label"] == label]["seconds"].mean(), rel=1e-4
        )
    assert list(ranking.index) == ["fair", "wide", "narrow", "failing", "LS"]
    assert list(ranking["rank"].fillna(0)) == [1, 2, 3, 4, 0]
    assert ranking.loc["LS", "oracle"]
    assert ranking["relative_score"].idxmin() == "LS"


@pytest.mark.slow
def test_the_pairs(ewsim, out):
    ewsim("tables", "out", "--against", "fair")
    pairs = pd.read_csv("out/paired.csv")
    assert [*pairs.columns, "reading"] == list(summary("out").columns)
    assert len(pairs) == 4 * 3 * (3 + 2)
    for row in pairs.itertuples():
        scenario = out[(out["n"] == row.n) & (out["q"] == row.q)]
        column = "region_width" if row.metric == "width" else row.metric
        wide = scenario.pivot(index="rep", columns="label", values=column)
        differences = (wide[row.method] - wide["fair"]).dropna()
        assert (row.value, row.mcse, row.reps) == pytest.approx(
            (differences.mean(), stats.sem(differences), len(differences)), rel=1e-7, abs=1e-9
        )
    assert pairs["reps"].min() < 60
    assert "did you mean 'fair'" in ewsim("tables", "out", "--against", "fiar", code=2).err
    assert "no longer follow" in ewsim("tables", "out").err
    assert not Path("out/paired.csv").exists()


@pytest.mark.slow
def test_chosen_rows_a_measure_and_booktabs(ewsim, out):
    Path("mine.py").write_text(MEASURES)
    measures = ["--measure=mine.median_length", "--measure=mine.misses_above"]
    ewsim("tables", "out", "--methods=wide,ls,narrow", *measures, "--booktabs")
    lines = Path("out/tables/table_beta.md").read_text().splitlines()
    rows = [line.split(" | ")[1] for line in lines if re.match(r"\|.*\d\.\d", line)]
    assert rows[:3] == ["wide", "LS", "narrow"]
    assert "fair" not in Path("out/tables.md").read_text() + Path("out/ranking.csv").read_text()
    table = summary("out").query("n == 80 and q == 1").set_index(["method", "metric"])
    ours, narrow = (
        out.query(f"n == 80 and q == 1 and label == '{name}'") for name in ("LS", "narrow")
    )
    assert table.loc[("LS", "median_length"), "value"] == pytest.approx(ours["length"].median())
    above = narrow["lower"] > 0
    assert list(table.loc[("narrow", "misses_above"), ["value", "mcse"]]) == pytest.approx(
        [above.mean(), stats.sem(above)]
    )
    assert "measure broken fails on" in ewsim("tables", "out", "--measure=mine.broken", code=2).err
    latex = Path("out/tables/table_beta.tex").read_text()
    assert all(
        word in latex for word in (r"\label{tab:table_beta}", r"\toprule", r"median\_length")
    )
    assert_compiles("out")


def test_verify_follows_the_options_of_the_tables(ewsim):
    Path("mine.py").write_text(MEASURES)
    ewsim("run", *SMALL, "methods=[ls,plugins.plain]", "reps=3", "jobs=1", "out=out")
    ewsim("tables", "out", "--methods=plain", "--against=LS", "--measure=mine.median_length")
    ewsim("verify", "out")
    ranking = Path("out/ranking.csv")
    ranking.write_text(ranking.read_text().replace("beta,1,plain", "beta,2,plain"))
    assert "ranking.csv, line 2" in ewsim("verify", "out", code=1).err


@pytest.mark.slow
@pytest.mark.parametrize(
    "sweep", ["seed=1,2,3", "reading=published,stated", "method.plain.width=1,2,3"]
)
def test_a_sweep_on_the_papers_grid_is_one_table_and_counts_each_cell_once(ewsim, sweep):
    ran = ewsim(
        "run",
        "-m",
        "study=beta",
        "reading=published",
        sweep,
        "methods=[ls,plugins.plain]",
        "reps=2",
        "jobs=1",
        "out=out",
    )
    key, values = sweep.split("=")
    assert [path.name for path in Path("out/tables").glob("*.md")] == ["table_1.md"]
    assert f"| {key} | {values.replace(',', ' | ')} |" in Path("out/tables.md").read_text()
    assert ran.out.count(" of 2 cells") == 1
    assert f"all {len(values.split(','))} points" in ran.out
    scenarios = pd.read_csv("out/ranking.csv").set_index("method")["scenarios"].to_dict()
    if key == "method.plain.width":
        assert scenarios == {"LS": 1, **{f"plain (width = {width})": 1 for width in "123"}}
    else:
        assert scenarios == dict.fromkeys(["LS", "plain"], len(values.split(",")))


def test_a_sweep_too_wide_for_one_table_goes_into_its_rows(ewsim):
    run = [
        "run",
        "-m",
        "study=table_1",
        "methods=[ls,plugins.plain]",
        "reps=1",
        "jobs=1",
        "out=out",
    ]
    ewsim(*run, "method.plain.width=1,2")
    text = Path("out/tables/table_1.md").read_text()
    assert [
        text.count(row) for row in ("| LS |", "| plain (width = 1) |", "| plain (width = 2) |")
    ] == [2] * 3


def test_figures_of_sweeps(folder):
    sweep = ["level=0.5,0.8,0.95", "method.ls.quantile=t,normal"]
    scenario = {"n": 30, "p": 10, "beta": [0, 0.1, 1]}
    result = api.run(
        *sweep, multirun=True, study="beta", scenario=scenario, methods="ls", reps=20, jobs=1
    )
    by_name = {plot.name: plot for plot in plots(result.cells)}
    assert {"sweep_beta_level", "sweep_beta_method_ls_quantile", "power_beta"} <= by_name.keys()

    def nominal(axes):
        return [list(line.get_ydata()) for line in axes.lines if line.get_gid() == "nominal"]

    assert nominal(by_name["sweep_beta_level"].draw().axes[0]) == [[0.5, 0.8, 0.95]]
    along_beta = by_name["sweep_beta_beta"].draw().axes
    assert [nominal(axes)[0][0] for axes in along_beta[::4]] == [0.5, 0.8, 0.95]
    curve = by_name["power_beta"].draw().axes[0].containers[0].lines[0]
    power = result.performance.query("metric == 'power' and level == 0.5").groupby("beta")["value"]
    assert list(curve.get_xdata()) == [0, 0.1, 1]
    assert list(curve.get_ydata()) == list(power.first())


def test_a_built_in_method_keeps_its_look_and_eight_others_get_their_own_colours():
    alone = {label: style.line_styles([label])[label] for label in ("EW_III", "DLA")}
    users = ["ridgeproj", "split", *"abcdef"]
    together = style.line_styles(["LS", *users, *alone])
    assert alone.items() <= together.items()
    assert len({look["color"] for look in together.values()}) == 11


def test_no_method_wins_by_leaving_out_scenarios(folder):
    methods = {"choosy": interval(9), "wide": interval(20)}
    methods["choosy"].max_q = 1
    scenario = {"n": 20, "p": 10, "q": [1, 2]}
    result = api.run(study="beta", scenario=scenario, methods=methods, reps=9, jobs=1)
    assert list(result.ranking["scenarios"]) == [1, 1]
    assert_frame_equal(
        *(
            each.drop(columns="run_on")
            for each in (result.ranking, result.ranking_with(where={"q": 1}))
        )
    )

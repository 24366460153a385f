"""Comparing a study with a table that the user has typed in."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import ewsim as api
from ewsim.aggregate.published import read_published
from tests.helpers import ROOT

METRICS = ["coverage", "length", "bias", "rmse", "power"]
HEAD = "method,metric,rho,column,value,reps\n"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder, scenario = tmp_path_factory.mktemp("linear"), {"n": 40, "p": 8, "rho": [0.5, 0]}
    api.run(study="linear", scenario=scenario, methods=["ols", "ls"], reps=400, jobs=1, out=folder)
    return folder


@pytest.fixture
def printed(stored, folder):
    """The study's own numbers, worked out from its records and rounded to one decimal."""
    shutil.copytree(stored, "out")
    records = api.load_records("out").eval("error = estimate - truth")
    records = records.assign(
        coverage=records["covered"].astype(float),
        length=records["upper"] - records["lower"],
        bias=records["error"],
        rmse=records["error"] ** 2,
        power=(records["lower"] > 0) | (records["upper"] < 0),
    )
    means = records.groupby(["label", "rho", "column"])[METRICS].mean().eval("rmse = rmse**0.5")
    rows = means.reset_index().melt(["label", "rho", "column"], var_name="metric")
    return rows.rename(columns={"label": "method"}).round({"value": 1}).assign(reps=100_000)


def verdicts(ewsim):
    ran = ewsim("tables", "out", "--published=table.csv")
    return pd.read_csv("out/comparison.csv"), ran


def test_rounded_right_numbers_agree_and_a_planted_one_does_not(ewsim, printed):
    printed.to_csv("table.csv", index=False)
    compared, ran = verdicts(ewsim)
    assert list(compared["verdict"]) == ["agrees"] * 40
    assert compared["z"].abs().max() > 6  # so it is the rounding that lets them pass
    assert "40 of 40 cells" in ran.out
    for metric in METRICS:
        place = printed.query(f"metric == '{metric}' and method == 'OLS' and rho == 0").index[0]
        printed.loc[place, "value"] = round(printed.loc[place, "value"] - 0.3, 1)
    printed.to_csv("table.csv", index=False)
    differing = verdicts(ewsim)[0].query("verdict == 'differs'")
    assert sorted(differing["metric"]) == sorted(METRICS)
    assert set(differing["method"]) == {"OLS"}
    assert Path("out/report.html").read_text().count('class="differs"') == 5
    assert (api.load("out").comparison_with("table.csv")["verdict"] == "differs").sum() == 5
    Path("table.csv").unlink()
    ewsim("verify", "out")


def test_rows_without_one_cell_are_named_with_the_nearest(ewsim, printed):
    rows = [
        "ols,AvgCov,0.50,Active,0.95,500",
        "OSL,coverage,0,active,0.95,500",
        "LS,coverage,0.55,active,0.95,500",
        "LS,lenght,0,active,0.7,500",
        "LS,coverage,,active,0.95,500",
        *["LS,bias,0,active,0.0,500"] * 2,
    ]
    Path("table.csv").write_text(HEAD.replace("\n", ",Remarks\n") + ",typed\n".join(rows))
    compared, ran = verdicts(ewsim)
    assert compared[["method", "metric", "rho"]].to_numpy().tolist() == [["OLS", "coverage", 0.5]]
    for pattern in (
        "the published column 'Remarks' is no factor here",
        "row 3 .* no cell; the nearest is the coverage of OLS, column = active, rho = 0\n",
        "row 4 .* the nearest is the coverage of LS, column = active, rho = 0.5\n",
        "row 5 .* the nearest is the length of LS",
        "row 6 .* matches 2 cells, such as: LS, column = active, rho = 0",
        "row 7 .* and row 8 .* match the same cell",
    ):
        assert re.search(pattern, ran.err)
    assert "row 6 (LS, coverage" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("method,metric,value\nLS,bias,0.1", "there is no column 'reps'"),
        (HEAD + "LS,bias,0,active,about 1,500", "row 2: 'about 1' is not a number"),
        (HEAD + "LS,bias,0,active,0.1,many", "row 2: reps must be a count"),
        (HEAD.replace("rho", "roh") + "LS,bias,0,active,0.1,500", "did you mean 'rho'"),
        (HEAD + "other,bias,0,active,0.1,500", "no row of table.csv can be compared"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_and_nothing_is_lost(ewsim, printed, text, cause):
    before = Path("out/report.html").read_bytes()
    Path("table.csv").write_text(text)
    assert cause in ewsim("tables", "out", "--published=table.csv", code=2).err
    assert Path("out/report.html").read_bytes() == before


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("method,metric,ρ,value,reps\nA,coverage,0.5,0.950,1000\nA,bias,0.5,-0.020,1000", "utf-8"),
        (
            "Table 2\r\n\r\nMethod;Metric;ρ;Value;Reps\r\n"
            "A;AvgCov;0,5;0,950;1.000\r\nA;Bias;0,5;−0,020;1000",
            "utf-8-sig",
        ),
        (
            "method\tmetric\tρ\tvalue\treps\n"
            "A\tcoverage\t.5\t95.0%\t1,000\nA\tbias\t.5\t-.020\t1000",
            "utf-16",
        ),
        (
            "method, metric, ρ, value, reps\n"
            "A, coverage, 0.5, 95.0, 1000\nA, bias, 0.5, -0.020, 1000",
            "utf-8",
        ),
    ],
)
def test_the_file_may_be_saved_as_people_save_it(folder, text, encoding):
    Path("table.csv").write_bytes(text.encode(encoding))
    assert [row[1:7] for row in read_published(Path("table.csv"))] == [
        ("A", "coverage", {"ρ": "0.5"}, 0.95, pytest.approx(0.0005), 1000),
        ("A", "bias", {"ρ": "0.5"}, -0.02, pytest.approx(0.0005), 1000),
    ]


@pytest.mark.parametrize(
    ("values", "roundings"),
    [
        (["0.90", "12.35"], [0.005, 0.005]),
        (["0.427", "10.6"], [0.0005, 0.05]),  # three significant digits
        (["0.946", "0.9", "1", "0"], [0.0005, 0.0005, 0.005, 0.0005]),  # zeros were dropped
        (["1.2e-3"], [0.00005]),
    ],
)
def test_the_rounding_follows_the_printed_digits(folder, values, roundings):
    lines = (f"A,length,{value},9\n" for value in values)
    Path("table.csv").write_text("method,metric,value,reps\n" + "".join(lines))
    assert [row.rounding for row in read_published(Path("table.csv"))] == pytest.approx(roundings)


def test_the_papers_own_table_gets_the_same_verdicts_as_a_users_file(ewsim):
    ewsim("run", "study=table_3", "methods=[ls,sl]", "reps=8", "out=out")
    built_in = pd.read_csv("out/comparison.csv").drop(columns="cause")
    table = pd.read_csv(ROOT / "ewsim/aggregate/published.csv", dtype=str).assign(reps=500)
    table.query("table == '3' and method in ['LS', 'SL']").to_csv("table.csv", index=False)
    pd.testing.assert_frame_equal(verdicts(ewsim)[0].drop(columns="cause"), built_in)


@pytest.mark.slow
def test_the_manuals_page_runs(ewsim):
    page = (ROOT / "docs/how-to/check-a-table.md").read_text()
    Path("printed.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1])
    for line in re.findall(r"^ewsim ((?:run|tables) .*)", page.replace("\\\n", ""), re.M):
        ewsim(*shlex.split(line))
    assert list(pd.read_csv("outputs/linear/comparison.csv")["verdict"]).count("differs") == 1

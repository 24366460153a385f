"""The tables' order, options and fit on a page."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ewsim as api
from ewsim import Data, InputError, Region, Truth
from ewsim.report import figures, latex_text, style
from ewsim.report.figures import plots
from ewsim.report.latex_text import escape_latex
from tests.helpers import ROOT, SMALL, assert_compiles


def process(rng, shade="dark", size=1.0):
    return Data(rng.normal(size=12), rng.normal(size=(12, 2)), rng.normal(size=12)), Truth(size)


def rows(data, rng, labels=("zeta", "alpha")):
    return [Region.wald(rng.normal(), 1, data.level, label=label) for label in labels]


def beta(data, rng):
    return Region.wald(rng.normal(1), 4, data.level)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder, scenario = (
        tmp_path_factory.mktemp("tables"),
        {"shade": ["pale", "dark"], "size": [2, 1]},
    )
    keys = {"process": process, "scenario": scenario, "methods": [rows, beta]}
    api.run(study="custom", **keys, reps=30, jobs=1, out=folder)
    return folder


@pytest.fixture
def result(stored, folder):
    shutil.copytree(stored, "out")
    return api.load("out")


def markdown_rows(name="table_beta"):
    lines = re.findall(r"^\| (.*) \|$", Path(f"out/tables/{name}.md").read_text(), re.M)
    return [line.split(" | ") for line in lines if "--" not in line]


def test_scenarios_and_methods_come_in_the_users_order(result):
    shade, size, *lines = markdown_rows()
    assert (shade[2:], size[2:]) == (["pale", "pale", "dark", "dark"], ["2", "1", "2", "1"])
    assert [line[1] for line in lines] == ["zeta", "alpha", "beta"] * 2


@pytest.mark.slow
def test_a_later_run_reorders_only_what_it_names(ewsim):
    run = ["run", *SMALL, "reps=1", "out=out"]
    ewsim(*run, "methods=[plugins.plain,ols,ls]", "scenario.rho=[0.5,0]")
    ewsim(*run, "methods=[ols]", "scenario.rho=0.2")
    ewsim(*run, "methods=[ls,plugins.plain]", "scenario.rho=0.5")
    rho, *lines = markdown_rows()
    assert rho[2:] == ["0", "0.2", "0.5"]  # since no single run gave them all
    assert [line[1] for line in lines[:3]] == ["LS", "OLS", "plain"]
    assert "A dash stands where" in Path("out/tables.md").read_text()


def test_the_options(ewsim, result):
    own = result.records.query("label == 'beta' and shade == 'dark' and size == 2")
    errors = own["estimate"] - own["truth"]
    largest = result.summary.query("metric == 'coverage'")["mcse"].max()
    assert f"over 30 replications is {largest:.2g} for AvgCov" in Path("out/tables.md").read_text()
    options = ["--metrics=rmse,bias", "--digits=2", "--name=beta=Ours", "--name=dark=Night"]
    ewsim("tables", "out", *options, "--methods=beta", "--transpose", "--mcse")
    head, *lines = markdown_rows()
    assert head == ["", "shade", "size", "Ours"]
    assert [line[0] for line in lines if line[0]] == ["RMSE", "Bias"]
    assert lines[2][3].startswith(f"{np.sqrt(np.mean(errors**2)):.2f} (")
    assert lines[6][1:] == ["Night", "2", f"{errors.mean():.2f} ({errors.sem():.2f})"]
    same = {"metrics": ["rmse", "bias"], "digits": 2, "names": {"beta": "Ours", "dark": "Night"}}
    latex = result.to_latex(**same, methods="beta", transpose=True, mcse=True)
    assert latex == Path("out/tables/table_beta.tex").read_text()
    assert result.table(**same).loc[("Bias", "Ours"), ("Night", "2")] == round(errors.mean(), 2)
    assert result.table(transpose=True).shape == (2 * 4, 3)
    mine = result.table(measures={"top": lambda records: records["upper"].max()}, metrics=["top"])
    assert mine.loc[("top", "beta"), ("dark", "2")] == round(own["upper"].max(), 3)
    assert_compiles("out")


def test_a_tiny_number_is_not_rounded_to_zero(result):
    measures = {"tiny": lambda records: 1.234e-7}
    assert set(result.table(measures=measures, metrics=["tiny"]).to_numpy().ravel()) == {1.2e-7}
    assert "1.2e-07" in result.to_latex(measures=measures, metrics=["tiny"])


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--metrics=rsme", "did you mean 'rmse'"),
        ("--name=zetta=Z", "did you mean 'zeta'"),
        ("--name=zeta", "OLD=NEW"),
        ("--digits=-1", "from 0 to 10"),
    ],
)
def test_a_bad_option_is_refused(ewsim, result, option, cause):
    assert cause in ewsim("tables", "out", option, code=2).err
    with pytest.raises(InputError, match="did you mean 'digits'"):
        result.table(digit=2)


def test_the_differences_are_a_table_with_intervals(ewsim, result):
    ewsim("tables", "out", "--against=alpha")
    pairs = pd.read_csv("out/paired.csv")
    row = pairs.query("method == 'zeta' and metric == 'score' and shade == 'pale' and size == 2")
    value, reach = row["value"].item(), 1.96 * row["mcse"].item()
    interval = f"[{value - reach:.3f}, {value + reach:.3f}]"
    assert f"{value:.3f} {interval}" in Path("out/tables.md").read_text()
    assert interval in Path("out/report.html").read_text()
    assert_compiles("out")


def captions():
    return re.findall(r"^\\caption.*", Path("out/tables.tex").read_text(), re.M)


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--mcse", "--booktabs"], ["--transpose", "--digits=6"]])
@pytest.mark.parametrize("study", [".", "joint/stress", "variances/stress"])
def test_the_stored_studies_tables_fit_a_page(ewsim, study, options):
    shutil.copytree(ROOT / "results" / study / "records", "out/records")
    ewsim("tables", "out", *options)
    assert len(set(captions())) == len(captions())
    if study == "." and not options:
        assert len(captions()) == 16
        table = Path("out/tables/table_1.tex").read_text()
        assert r"$\mathrm{SNR}_X$" in table
        assert r"$\mathrm{EW}_{\mathrm{III}}$ & 0.982 & 0.962 &" in table
    assert_compiles("out")


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--transpose", "--mcse"], ["--against=[1]"]])
def test_tables_with_very_long_names_fit_a_page(ewsim, options):
    labels = ["[1]", "*star", "W" * 90, "many words " * 12, "漢" * 9, *(f"m{i}" for i in range(30))]
    scenario = {"shade": ["M" * 70, "a/very/long/path" * 6, "x"], "size": [1e-7, 123456.789, -5]}
    keys = {"methods": [rows], "method": {"rows": {"labels": labels}}, "scenario": scenario}
    api.run(study="custom", process=process, **keys, reps=2, jobs=1, out="out")
    ewsim("tables", "out", *options, "--metrics=coverage,length,bias,rmse,power")
    assert len(set(captions())) == len(captions()) > 1
    assert_compiles("out")


def test_every_mark_of_a_figure_has_a_named_place_of_its_own(result):
    drawn = {plot.name: plot.draw() for plot in plots(result.cells)}
    assert "scenarios_beta" not in drawn  # which would repeat the curves
    styles = style.line_styles(["zeta", "alpha", "beta"])
    by_scenario = next(figures._by_scenario(result.cells, styles)).draw().axes
    assert [text.get_text() for text in by_scenario[0].get_yticklabels()] == [
        f"shade = {shade}, size = {size}" for shade in ("pale", "dark") for size in (2, 1)
    ]
    assert [axes.get_title() for axes in by_scenario] == ["zeta", "alpha", "beta"]
    along = drawn["sweep_beta_size"]
    along.draw_without_rendering()
    lines = [container.lines[0] for container in along.axes[0].containers]
    places = np.sort(
        [line.get_transform().transform(line.get_xydata())[:, 0] for line in lines], None
    )
    assert np.diff(places).min() >= lines[0].get_markersize() * along.dpi / 72


def test_latex_prints_common_letters_and_signs_as_they_are(folder):
    text = "Weiß Bjørn Łukasz Erdős’s ± × ≥ a--b ‘c’ x₁³ … 5°"
    assert "U+" not in escape_latex(text)
    assert "a-{}-b" in escape_latex(text)
    every = " ".join(map(escape_latex, [text, *latex_text._SPELLINGS]))
    page = rf"\documentclass{{article}}\begin{{document}}\raggedright {every}\end{{document}}"
    Path("tables.tex").write_text(page)
    assert "Missing character" not in assert_compiles(folder) + Path("tables.log").read_text()


def test_the_report_describes_a_process_in_its_own_terms(ewsim):
    ewsim("run", "study=linear", "scenario.p=8", "methods=[ols]", "reps=2", "out=out")
    page = Path("out/report.html").read_text()
    assert "p = 8 and" in page
    assert "between neighbouring columns" in page
    assert "any two columns of Z" not in page


def test_a_table_keeps_its_file_and_label_when_it_is_split(ewsim):
    sizes = {"size": [1, 2, 3, 4, 5, 6, 7, 8]}
    api.run(study="custom", process=process, scenario=sizes, methods=[beta], reps=3, out="out")
    for options, parts in (([], 1), (["--mcse"], 2)):
        ewsim("tables", "out", *options)
        latex = Path("out/tables/table_beta.tex").read_text()
        assert (latex.count(r"\begin{table}"), latex.count(r"\label{tab:table_beta}")) == (parts, 1)


def test_a_name_reaches_the_rows_of_a_sweep_and_its_table_fits(ewsim):
    scenarios = ["scenario.beta=[0,0.2,0.4,0.6]", "scenario.rho=[0,0.8]"]
    sweep = ["methods=[plugins.plain,ols]", "method.plain.width=0.5,1,2"]
    ewsim("run", "-m", *SMALL, *scenarios, *sweep, "reps=20", "out=out")
    options = ["--metrics=coverage,length,adjusted_power", "--booktabs"]
    ewsim("tables", "out", *options, "--name=plain=Plain interval")
    assert "| Plain interval (width = 0.5) |" in Path("out/tables.md").read_text()
    assert "adjusted_power" in set(pd.read_csv("out/performance.csv")["metric"])
    ewsim("verify", "out")
    assert_compiles("out")


def test_a_greek_letter_is_typed_and_not_written_in_latex(ewsim, result):
    assert "as in φ" in ewsim("tables", "out", r"--name=size=$\phi$").err
    assert r"\$\textbackslash{}phi\$" in Path("out/tables.tex").read_text()
    assert "note:" not in ewsim("tables", "out", "--name=size=φ", "--name=beta=$5 or $6").err
    assert r"$\phi$" in Path("out/tables.tex").read_text()
    assert_compiles("out")


def test_a_name_may_be_for_a_method_that_is_left_out(result):
    options = {"methods": ["zeta"], "names": {"zeta": "Oracle", "alpha": "Full"}}
    assert "Oracle" in result.to_latex(**options)
    assert set(result.table(**options).index.get_level_values("method")) == {"Oracle"}

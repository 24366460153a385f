"""Averages over scenarios, and measures that are not defined in every replication."""

import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ewsim as api
from ewsim import InputError
from ewsim.aggregate.averages import averaged
from tests.helpers import ROOT, cell_of, summary

STUDY = ["study=beta", "scenario={n:20,p:8,rho:[0,0.5],beta:[0,1],s:[2,3]}", "reps=20"]


@pytest.fixture(scope="module")
def result():
    return api.run(*STUDY, "methods=[ls,ols]")


def test_each_scenario_has_the_same_weight(folder):
    api.run(*STUDY, "methods=[ls]", out="out")
    result = api.run(*STUDY, "methods=[ls]", "scenario.s=3", "reps=50", out="out")
    expected = result.summary.groupby(["rho", "metric"])["value"].mean()
    found = result.summary_by("rho")
    assert_allclose(found["value"], expected)
    assert found[["scenarios", "reps"]].drop_duplicates().to_numpy().tolist() == [[4, 140]]
    assert not {"s", "beta"} & set(found)


def test_scenarios_with_the_same_answers_add_nothing(result):
    """Least squares is equivariant, and the values of beta share their data."""
    pooled = result.summary_by("rho", "s").sort_values(["rho", "s"], kind="stable")
    assert_allclose(pooled["mcse"], result.summary.query("beta == 0")["mcse"])


def repeated_study(rng):
    """Two pairs of scenarios, whose errors have the correlation 0.8 within a pair."""
    for stream in "ab":
        shared = rng.standard_normal(80)
        for name, reps in ((stream, 80), (stream.upper(), 60)):
            errors = np.sqrt(0.8) * shared[:reps] + np.sqrt(0.2) * rng.standard_normal(reps)
            entry = SimpleNamespace(key=name, scenario=SimpleNamespace(id=name, stream=stream))
            entry.method = SimpleNamespace(family="")
            numbers = 0 * errors, errors, errors, errors - 1, errors + 1, 1.0 * (abs(errors) < 1)
            yield cell_of(*numbers, factors={"n": 1, "kind": name}, entry=entry)


def test_the_error_is_the_spread_over_repeated_studies():
    rng, studies = np.random.default_rng(0), 1000
    averages = [averaged(list(repeated_study(rng)), ["n"])[0] for _ in range(studies)]
    room = 3 / np.sqrt(2 * studies)
    for metric, most in (("coverage", 1), ("bias", 1), ("rmse", 1.2)):  # the last is a bound
        values, errors = np.transpose([each.mean_and_error(metric) for each in averages])
        assert 1 - room < np.mean(errors) / np.std(values) < most + room
    alone = [replace(each, cells=each.cells[::2]).mean_and_error("bias") for each in averages]
    assert np.mean(alone, axis=0)[1] == pytest.approx(160**-0.5, rel=0.02)


def test_the_caption_says_over_what(result):
    assert list(result.table(by=["ρ", "s"]).columns.names) == ["ρ", "s"]
    assert "averages are over $\\beta$ (0, 1) and s (2, 3)" in result.to_latex(by="rho")


def test_methods_are_averaged_over_the_same_scenarios(ewsim):
    ewsim("run", *STUDY, "methods=[ls]", "out=out")
    ewsim("run", *STUDY, "methods=[ols]", "scenario.s=3", "out=out")
    ewsim("run", *STUDY, "methods=[ols]", "scenario.rho=0", "out=out")
    ewsim("tables", "out", "--by=rho", "--against=LS")
    for name in ("table_beta", "table_paired_beta"):
        assert "Not all of them take in the same" in Path(f"out/tables/{name}.md").read_text()
    assert "leave out 2 scenarios" in Path("out/tables/table_beta.md").read_text()
    assert list(api.load("out").summary_by("rho").query("rho > 0")["scenarios"]) == [2] * 4
    ewsim("verify", "out")


def test_a_swept_setting_keeps_its_rows_and_a_factor_that_moves_its_column():
    keys = ["methods=[ls,ols]", "method.ols.errors=hc1,hc3", "scenarios=[{n:20,p:5},{n:30,p:9}]"]
    result = api.run("study=beta", "scenario.s=[2,3]", "reps=5", *keys, multirun=True)
    found = result.summary_by("n")
    assert set(found["method"]) == {"LS", "OLS (errors = hc1)", "OLS (errors = hc3)"}
    assert (set(found["p"]), set(found["scenarios"])) == ({5, 9}, {2})
    assert len(result.summary_by("method.ols.errors")) == 8
    for figure in (result.plot("length", "n", by="n"), result.plot("length", "s", "n", by="n")):
        assert len(figure.legends[0].texts) == 3


def test_levels_and_settings_are_never_mixed(folder):
    run = [*STUDY, "methods=[ols]", "reps=2", "out=out"]
    result = api.run(*run, "level=0.5,0.9", "seed=1,2", multirun=True)
    assert len(result.summary_by("rho").query("metric == 'coverage'")) == 4
    with pytest.raises(InputError, match="OLS has other settings in some scenarios"):
        api.run(*run, "level=0.5", "seed=1", "method.ols.errors=hc1").summary_by("rho")


@pytest.mark.figures
def test_a_figure_of_averages(result):
    figure = result.plot("length", x="rho", by="s")
    assert [axes.get_title("left") for axes in figure.axes] == ["s = 2", "s = 3"]
    assert "over β (0, 1)" in figure.get_suptitle()
    expected = result.summary_by("rho", "s").query(
        "metric == 'length' and method == 'LS' and s == 2"
    )
    assert_allclose(figure.axes[0].lines[0].get_ydata().astype(float), expected["value"])


def test_a_measure_is_the_mean_of_the_records_in_which_it_is_defined(ewsim):
    shutil.copy(ROOT / "tests/cases/defaults/toys.py", ".")
    ewsim("run", "study=custom", "process=toys.small", "methods=[toys.good]", "reps=40", "out=out")
    ewsim("tables", "out", "--measure=toys.exaggeration")
    values = api.load_records("out").query("lower > 0").eval("estimate / truth")
    found = summary("out").iloc[-1]
    assert_allclose(list(found[["value", "mcse", "reps"]]), values.agg(["mean", "sem", "size"]))
    assert 0 < len(values) < 40
    assert f" of {len(values)} |" in Path("out/tables.md").read_text()


def test_a_metric_that_some_scenarios_lack_is_refused():
    result = api.run("study=beta", "scenario={p:5,q:[1,2]}", "methods=[ols]", "reps=2")
    for make in (result.table, result.to_latex):
        with pytest.raises(InputError, match="length needs a single coefficient"):
            make(by="n", metrics="length")

"""Only the reproduction imitates the paper. Elsewhere the data are what their labels say."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import ewsim as api
from ewsim import Data, Truth
from ewsim.config.hydra_session import RunRequest, built_in_config
from ewsim.config.schema import PAPER_GRID, PAPER_LEVEL
from ewsim.config.sweep import compose_points
from ewsim.simulation.grid import Planner
from ewsim.simulation.quirks import mislabellings
from ewsim.simulation.replication import Replicator
from tests.helpers import ROOT, SMALL, summary

PRINTED = {"dml": "flipped", "sl": "sd", "chive": "sd", "silm": 0.38}
TEXTBOOK = {"dml": "textbook", "sl": "variance", "chive": "variance", "silm": 1}
SETTINGS = {"dml": "variance", "sl": "noise_scale", "chive": "noise_scale", "silm": "largest_share"}


def plans(*overrides):
    return Planner().grids(compose_points(RunRequest(overrides)))


def readings(*overrides, **options):
    points = compose_points(RunRequest([*overrides, "out=out"], multirun=True, **options))
    return [point.config.reading["name"] for point in points]


@pytest.mark.parametrize(
    ("keys", "reading"),
    [
        ("", "published"),
        ("study=table_s13 seed=2 reps=3", "published"),
        ("study=table_1 methods=[ls,ew] method.ew.steps=700 scenario.dist=[e,t]", "published"),
        ("study=paper reading.dml_variance=textbook", "published"),
        ("study=table_1,table_2", "published"),
        ("study=table_1 competitors=[ridge.ridge]", "corrected"),
        ("study=table_1 methods=[ls,ols]", "corrected"),
        ("study=table_1 methods=[cold] method.cold._target_=ew", "corrected"),
        ("study=table_1 scenario.rho=[0,0.5]", "corrected"),
        ("study=table_1 scenario.n=200", "corrected"),
        ("study=table_1 level=0.9", "corrected"),
        ("study=table_1 process=stress", "corrected"),
        ("study=table_1 scenario.rho=0,0.5", "corrected"),
        ("study=table_1,beta", "corrected"),
        ("study=beta", "corrected"),
        ("study=variance", "corrected"),
        ("study=table_1 reading=corrected", "corrected"),
        ("study=table_1 reading=stated", "stated"),
        ("study=stress reading=published", "published"),
    ],
)
def test_which_reading_a_run_takes(keys, reading):
    assert set(readings(*keys.split())) == {reading}


def test_a_reading_that_a_config_names_wins(folder):
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults: [{override /reading: corrected}]"
    )
    assert readings("+experiment=mine", config_dir=folder) == ["corrected"]


def test_the_papers_grid_is_that_of_its_study():
    config = built_in_config()
    assert {name: np.ravel(own).tolist() for name, own in config["scenario"].items()} == PAPER_GRID
    assert config["level"] == PAPER_LEVEL


def test_corrected_is_stated_but_for_three_switches():
    corrected, stated, published = (
        built_in_config(f"reading={name}")["reading"]
        for name in ("corrected", "stated", "published")
    )
    kept = {name: published[name] for name in ("decay_rule", "oracle_quantile", "noise_divisor")}
    assert corrected == stated | kept | {"name": "corrected"} == built_in_config()["reading"]


@pytest.mark.parametrize("study", ["study=beta", "study=stress scenario.design=weak"])
def test_a_reading_means_the_same_on_every_process(study):
    def quirks(*overrides):
        (plan,) = plans(*study.split(), "methods=[dml,sl,chive,silm]", *overrides)
        return {method.name: method.settings[SETTINGS[method.name]] for method in plan.methods}

    assert quirks() == TEXTBOOK
    assert quirks("reading=published") == PRINTED
    assert quirks("reading.dml_variance=flipped") == TEXTBOOK | {"dml": "flipped"}


@pytest.mark.parametrize(("study", "variance"), [("table_1", "flipped"), ("stress", "textbook")])
def test_the_config_that_is_shown_is_what_runs(ewsim, study, variance):
    shown = yaml.safe_load(ewsim("run", f"study={study}", "--cfg", "job", "--resolve").out)
    assert shown["method"]["dml"]["variance"] == variance


def test_a_run_says_its_reading_and_only_an_imitation_is_compared_with_the_paper(ewsim):
    run = ["run", "study=table_3", "methods=[ls]", "reps=2", "out=out"]
    for reading, more in (("published", []), ("corrected", ["reading=corrected"])):
        ran, imitates = ewsim(*run, *more), reading == "published"
        assert f"the reading is {reading}" in ran.err
        assert set(summary("out")["reading"]) == {reading}
        assert f"The reading is {reading}" in Path("out/tables/table_3.tex").read_text()
        assert ("agree with the paper" in ran.out) == imitates
        assert Path("out/comparison.csv").exists() == imitates
        assert ("not as labelled" in Path("out/tables.md").read_text()) == imitates
    assert "repeat their command with reading=published\n" in ran.err


def test_a_sweep_over_the_reading_has_one_such_column(folder):
    result = api.run(*SMALL, "methods=[ls]", "reps=2", "reading=stated,auto", multirun=True)
    assert sorted(result.summary["reading"]) == ["corrected"] * 2 + ["stated"] * 2


def test_a_changed_switch_takes_over_and_the_note_restores_it(ewsim):
    run = ["run", *SMALL, "methods=[dml]", "reps=2", "out=out"]
    ran = ewsim(*run, "reading=published", "reading.dml_variance=textbook")
    assert "the reading is published, but with reading.dml_variance=textbook" in ran.err
    assert set(summary("out")["changed_switches"]) == {"reading.dml_variance=textbook"}
    restoring = ewsim(*run).err.partition("repeat their command with ")[2].splitlines()[0]
    assert restoring == "reading=published reading.dml_variance=textbook"
    assert "Nothing to compute" in ewsim(*run, *restoring.split()).out


def test_the_defaults_of_a_process_that_a_study_replaces_are_named(ewsim):
    run = ["run", "study=variance", "process=plugins.noisy", "scenario.sigma=[0.3,3]"]
    message = ewsim(*run, "scenario.p=20", "methods=[sl]", "reps=100", "out=out").err
    assert "n=100 in place of 60, extra_x_variance=0 in place of 0.5, noise_law=design" in message
    # Four Monte Carlo errors under 0.9. With the quirk it never covers.
    assert summary("out").query("metric == 'coverage'")["value"].min() > 0.78
    assert "imitate" not in Path("out/tables.md").read_text()


def test_a_custom_study_keeps_the_defaults_of_its_process_unless_a_reading_is_named(ewsim):
    run = ["run", "study=custom", "process=plugins.noisy", "methods=[ls]", "reps=2"]
    assert "in place of" not in ewsim(*run).err
    rows = summary("outputs/custom")[["target", "n", "p", "noise_law", "extra_x_variance"]]
    assert rows.drop_duplicates().to_numpy().tolist() == [["noise_variance", 60, 40, "t", 0.5]]
    (plan,) = plans(*run[1:], "reading=published")
    assert plan.scenarios[0].switches == {"extra_x_variance": 0.0017, "noise_law": "gaussian"}


def test_every_table_and_ranking_says_which_rows_imitate_the_paper(ewsim):
    ewsim("run", *SMALL, "methods=[dml,ls]", "reading=published", "reps=2", "out=out")
    said = "DML has a flipped sign in its variance"
    for name in ("tables.md", "tables/table_beta.tex"):
        assert said in Path("out", name).read_text()
    assert Path("out/report.html").read_text().count(said) == 2  # the ranking, and the table
    notes = pd.read_csv("out/ranking.csv").set_index("method")["note"]
    assert said in notes["DML"]
    assert said not in notes["LS"]
    assert said in repr(api.load("out"))


@pytest.mark.parametrize(
    ("keys", "clauses"),
    [
        ("study=beta", []),
        ("study=beta scenario.snr_x=1000", ["SNR_X = 1000 is about 370"]),
        ("study=beta scenario.snr_x=100000", ["SNR_X = 100000 is about 580"]),
        (
            "study=beta scenario.dist=e",
            ["the errors are Gaussian", "SNR_X = 2 is about 3.1 (X has the variance 0.88)"],
        ),
        (
            "study=beta scenario.snr_x=1000 scenario.q=3",
            ["SNR_X = 1000 is about 370 (the noises in X have the correlation 0.19)"],
        ),
        (
            "study=beta scenario.dist=t scenario.snr_x=1000 scenario.rho=0.8",
            ["the errors are Gaussian", "ρ = 0.8 is about 0.74", "SNR_X = 1000 is about 480"],
        ),
        (
            "study=variance scenario.dist=e scenario.rho=0.8",
            ["the errors are Gaussian", "ρ = 0.8 is about 0.79", "σ²(μ) is then not exactly 2"],
        ),
    ],
)
def test_where_the_data_are_not_as_labelled(keys, clauses):
    for reading, expected in (("published", clauses), ("corrected", [])):
        (plan,) = plans(*keys.split(), "methods=[ls]", f"reading={reading}")
        assert list(mislabellings(plan.scenarios[0])) == expected


def large_sample(*overrides):
    (plan,) = plans(*overrides, "methods=[ls]", "scenario.n=200000", "scenario.p=6")
    return Replicator().sample(plan.scenarios[0], 0)


def assert_mean(values, expected):
    """A square of t has no variance, so its mean is as often too low by more than its error."""
    assert abs(np.mean(values) - expected) <= 5 * stats.sem(values)


def fitted(design, response):
    return design @ np.linalg.lstsq(design, response, rcond=None)[0]


LAWS = {"z": stats.norm(), "e": stats.laplace(scale=0.5**0.5), "t": stats.t(3, scale=3**-0.5)}


@pytest.mark.parametrize("rho", [0, 0.8])
@pytest.mark.parametrize("dist", LAWS)
def test_by_default_large_samples_have_the_moments_of_their_labels(dist, rho):
    labels = [f"scenario.dist={dist}", f"scenario.rho={rho}"]
    samples = [large_sample("study=variance", *labels)[0]]
    for snr_x in (2, 1000):
        data, _ = large_sample("study=beta", *labels, "scenario.q=2", f"scenario.snr_x={snr_x}")
        explained = fitted(data.z, data.x)
        h = data.x - explained
        assert_mean(explained[:, 0] ** 2, snr_x / (1 + snr_x))
        assert_mean(h[:, 0] ** 2, 1 / (1 + snr_x))
        assert_mean(h[:, 0] * h[:, 1], 0.5 / (1 + snr_x))
        samples.append(data)
    for data in samples:
        signal = fitted(data.z, data.y)
        assert_mean(data.z[:, 0] ** 2, 1)
        assert_mean(data.z[:, 0] * data.z[:, 1], rho)
        assert_mean(signal**2, 2)
        assert stats.kstest(data.y - signal, LAWS[dist].cdf).pvalue > 1e-4


@pytest.fixture
def toys(folder):
    shutil.copytree(ROOT / "tests/cases/defaults", folder, dirs_exist_ok=True)


def values(keys, metric="coverage", **where):
    rows = api.run(*keys.split()).summary.query("metric == @metric")
    for name, value in where.items():
        rows = rows[rows[name] == value]
    return rows["value"].to_numpy()


def near(share, reps):
    return pytest.approx(share, abs=3.5 * np.sqrt(share * (1 - share) / reps))


def test_an_interval_for_gaussian_errors_fails_under_t(toys):
    keys = "study=variance scenario.dist=t scenario.p=8 methods=[toys.chi_squared]"
    assert values(keys).item() == near(0.52, 500)


def test_a_large_snr_x_is_what_it_says(toys):
    keys = "study=beta scenario.p=20 scenario.snr_x=[1000,100000] methods=[ols] reps=40"
    assert values(keys, "length") == pytest.approx([14, 150], rel=0.1)


@pytest.mark.slow
def test_the_oracle_covers_the_signal_of_a_correlated_laplace_design(toys):
    keys = "study=variance methods=[ls] scenario.dist=e scenario.rho=0.8 scenario.n=10000"
    assert values(f"{keys} scenario.p=20", target="signal_variance").item() == near(0.95, 500)


def test_the_oracle_covers_the_signal_of_a_users_process(toys):
    keys = "study=custom process=toys.in_units scenario.s=15 study.targets=[signal_variance]"
    assert values(f"{keys} methods=[ls]").item() == near(0.95, 500)


def test_ew_covers_the_noise_alike_in_any_units(toys):
    keys = "study=custom process=toys.in_units scenario.unit=[0.3,1,3] methods=[ew] reps=60"
    coverages = values(f"{keys} study.targets=[noise_variance]", method="EW_II")
    assert coverages.tolist() == [coverages[1]] * 3
    assert coverages[1] == near(0.88, 60)


def in_units(rng, y_unit=1.0, x_unit=1.0):
    z = rng.standard_normal((40, 30))
    x = z[:, :2] + rng.standard_normal((40, 2))
    y = x.sum(axis=1) + z[:, 0] + rng.standard_normal(40)
    units = np.array([x_unit, 1])
    return Data(y_unit * y, z, units * x), Truth(beta=y_unit / units)


in_units.paired = ["y_unit", "x_unit"]


@pytest.mark.parametrize("rescale", [True, False])
def test_ews_ellipsoids_follow_the_units_of_y_and_x(folder, rescale):
    keys = {"scenario": {"y_unit": [1, 50], "x_unit": [1, 0.01]}, "reps": 2, "methods": ["ew"]}
    result = api.run(f"method.ew.rescale={rescale}", study="custom", process=in_units, **keys)
    records = result.records.sort_values(["y_unit", "x_unit"], kind="stable")
    plain = {name: records[name] / records["truth"] for name in ("lower", "upper", "se")}
    plain["width"] = records["region_width"] * records["x_unit"] ** 0.5 / records["y_unit"]
    for own in plain.values():
        first, *others = own.to_numpy().reshape(4, -1)
        assert np.allclose(first, others) == rescale


def test_ew_leaves_the_data_of_a_built_in_process_as_they_are(folder):
    run = ["study=variance", *SMALL[1:], "methods=[ew]", "reps=2"]
    first, second = (api.run(*run, f"method.ew.rescale={each}").summary for each in (True, False))
    pd.testing.assert_frame_equal(first, second)

"""What only imitates the paper stays with its processes, and a user's process keeps its own."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

import ewsim as api
from ewsim.config.hydra_session import RunRequest
from ewsim.config.sweep import compose_points
from ewsim.simulation.grid import Planner
from tests.helpers import SMALL, summary

PRINTED = {"dml": "flipped", "sl": "sd", "chive": "sd", "silm": 0.38}
TEXTBOOK = {"dml": "textbook", "sl": "variance", "chive": "variance", "silm": 1}
SETTINGS = {"dml": "variance", "sl": "noise_scale", "chive": "noise_scale", "silm": "largest_share"}
MIXED = [*SMALL, "process=[coefficient,plugins.flat]", "jobs=1", "reps=3"]


def quirks(*overrides, **options):
    (plan,) = Planner().plans(compose_points(RunRequest(overrides, **options)))
    return {m.name: m.settings[SETTINGS[m.name]] for m in plan.methods if m.name in SETTINGS}


def test_other_processes_get_a_quirk_only_on_request(folder):
    stress = ["study=stress", "methods=[dml,sl,chive,silm]", "scenario.design=weak"]
    assert quirks("study=beta") == PRINTED
    assert quirks(*stress) == TEXTBOOK
    assert quirks(*stress, "reading.dml_variance=flipped") == TEXTBOOK | {"dml": "flipped"}
    assert quirks(*stress, "method.sl.noise_scale=sd") == TEXTBOOK | {"sl": "sd"}
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text(
        "# @package _global_\nreading: {silm_largest_share: 0.38}"
    )
    assert quirks(*stress, "+experiment=mine", config_dir=folder) == TEXTBOOK | {"silm": 0.38}


def test_the_scaled_lasso_covers_at_any_noise_level_and_replaced_defaults_are_named(ewsim):
    run = ["run", "study=variance", "process=plugins.noisy", "scenario.sigma=[0.3,3]"]
    message = ewsim(*run, "scenario.p=20", "methods=[sl]", "reps=100", "out=out").err
    assert "n=100 in place of 60, noise_law=gaussian in place of t. With study=custom" in message
    # Four Monte Carlo errors under 0.9. With the quirk it never covers.
    assert summary("out").query("metric == 'coverage'")["value"].min() > 0.78
    assert "imitate" not in Path("out/tables.md").read_text()


def test_a_custom_study_keeps_the_defaults_and_the_targets_of_its_process(ewsim):
    ran = ewsim("run", "study=custom", "process=plugins.noisy", "methods=[ls]", "reps=2")
    assert "in place of" not in ran.err
    rows = summary("outputs/custom")[["target", "n", "p", "noise_law", "extra_x_variance"]]
    assert rows.drop_duplicates().to_numpy().tolist() == [["noise_variance", 60, 40, "t", 0.5]]


@pytest.mark.slow
def test_no_result_depends_on_the_other_processes_of_a_run(ewsim):
    ewsim("run", *MIXED, "methods=[dml]", "out=both")
    for process in ("coefficient", "plugins.flat"):
        words = [word for word in MIXED if word != "scenario.p=30" or process == "coefficient"]
        ewsim("run", *words, "methods=[dml]", f"process={process}", "out=apart")
    pd.testing.assert_frame_equal(summary("both"), summary("apart"))
    variances = {
        e.scenario.process: e.method.settings["variance"] for e in api.load("both").results.entries
    }
    assert variances == {"coefficient": "flipped", "plugins.flat": "textbook"}
    assert len(summary("both")) == 4
    ewsim("run", *MIXED, "methods=[dml]", "process=coefficient", "method.dml.folds=2", "out=both")
    assert len(summary("both")) == 2  # one row never holds two settings


@pytest.mark.parametrize("resolve", [[], ["--resolve"]])
def test_the_config_that_is_shown_is_what_runs(ewsim, resolve):
    shown = yaml.safe_load_all(ewsim("run", *MIXED, "--cfg", "job", *resolve).out)
    assert [(each["process"], each["reading"]["dml_variance"]) for each in shown] == [
        (["coefficient"], "flipped"),
        (["plugins.flat"], "textbook"),
    ]
    alone = yaml.safe_load(ewsim("run", "study=stress", "--cfg", "job", *resolve).out)
    assert alone["reading"]["sl_noise_scale"] == "variance"


def test_every_table_and_ranking_says_which_rows_imitate_the_paper(ewsim):
    ewsim("run", *SMALL, "methods=[dml,ls]", "reading.extra_x_variance=0", "reps=2", "out=out")
    said = "DML has a flipped sign in its variance"
    for name in ("tables.md", "tables/table_beta.tex"):
        assert said in Path("out", name).read_text()
    assert Path("out/report.html").read_text().count(said) == 2  # the ranking, and the table
    notes = pd.read_csv("out/ranking.csv").set_index("method")["note"]
    assert said in notes["DML"]
    assert pd.isna(notes["LS"])
    assert said in repr(api.load("out"))

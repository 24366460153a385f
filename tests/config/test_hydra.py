"""Hydra's features work as its manual says."""

import json
from pathlib import Path

import pytest
import yaml

from ewsim import load_records
from ewsim.config.hydra_session import RunRequest
from ewsim.config.schema import LauncherConfig
from ewsim.config.sweep import compose_points
from ewsim.runner.array_tasks import ArrayTask
from ewsim.runner.compute import RunOptions
from ewsim.runner.launcher import sharing_cores
from tests.helpers import SMALL, summary

BASE = """# @package _global_
defaults:
  - override /study: beta
methods: [plugins.plain]
reps: 2
jobs: 1
out: out
"""
SWEEP = "hydra:\n  sweeper:\n    params:\n      scenario.rho: {}\n"


@pytest.fixture
def experiment(folder):
    def write(name, text):
        (folder / "conf/experiment").mkdir(parents=True, exist_ok=True)
        (folder / f"conf/experiment/{name}.yaml").write_text(BASE + text)

    return write


def test_an_experiment_sweeps_by_its_own_params_and_mode(ewsim, experiment):
    experiment("mine", SWEEP.format("0,0.5") + "      seed: range(2)\n  mode: MULTIRUN\n")
    ewsim("run", "--config-dir", "conf", "+experiment=mine", "seed=7,8")
    assert set(zip(*(summary("out")[key] for key in ("rho", "seed")), strict=True)) == {
        (0, 7), (0, 8), (0.5, 7), (0.5, 8)
    }  # fmt: skip


def test_params_without_a_multirun_are_refused(ewsim, experiment):
    experiment("mine", SWEEP.format("0,0.5"))
    assert "needs -m" in ewsim("run", "--config-dir", "conf", "+experiment=mine", code=2).err


def test_a_sweep_over_experiments_keeps_the_params_of_each(ewsim, experiment):
    experiment("a", "seed: 1\n" + SWEEP.format("0.1,0.2"))
    experiment("b", "seed: 2\n")
    ewsim("run", "-m", "--config-dir", "conf", "+experiment=a,b")
    found = summary("out")[["experiment", "rho"]].drop_duplicates().to_numpy().tolist()
    assert sorted(found) == [["a", 0.1], ["a", 0.2], ["b", 0]]


def test_experiments_that_disagree_on_how_to_run_are_refused(ewsim, experiment):
    experiment("a", "timeout: 5\n")
    experiment("b", "")
    assert "timeout differs" in ewsim("run", "-m", "-cd", "conf", "+experiment=a,b", code=2).err


def test_a_glob(ewsim):
    ewsim("run", "-m", *SMALL, "methods=[ls]", "reps=2", "reading=glob(*)", "out=out")
    assert {"published", "stated"} <= set(summary("out")["reading"])


def test_a_primary_config_of_ones_own(ewsim):
    Path("conf").mkdir()
    Path("conf/bare.yaml").write_text("reps: 2\n")
    Path("conf/mine.yaml").write_text(
        "defaults: [config, {override study: beta}, _self_]\nreps: 2\nmethods: [plugins.witness]\n"
        "out: ${hydra:runtime.choices.study}\nhydra: {job: {env_set: {SHADE: dark}}}\n"
    )
    ewsim("run", "--config-dir", "conf", "--config-name", "mine", "hydra.output_subdir=null")
    assert [json.loads(text)["shade"] for text in load_records("beta")["tuning"]] == ["dark"] * 2
    assert "must build on" in ewsim("run", "-cd", "conf", "-cn", "bare", code=2).err


def test_showing_the_config_runs_nothing(ewsim):
    shown = yaml.safe_load(ewsim("run", "study=table_1", "reps=7", "--cfg", "job", "--resolve").out)
    assert (shown["reps"], shown["out"]) == (7, "outputs/table_1")
    assert "study/table_1" in ewsim("run", "study=table_1", "--info", "defaults").out
    assert not Path("outputs").exists()


def test_a_setting_of_a_method_that_does_not_run_is_pointed_out(ewsim):
    ran = ewsim("run", *SMALL, "methods=[ls]", "reps=1", "method.ew.steps=5")
    assert "method.ew.steps has no effect" in ran.err


@pytest.mark.slow
def test_a_dry_run_counts_what_is_missing_and_writes_nothing(ewsim):
    run = ["run", *SMALL, "scenario.rho=[0,0.5]", "jobs=1", "out=out"]
    assert "20 calls would take" in ewsim(*run, "methods=[ls]", "reps=10", "--dry-run").out
    assert not Path("out").exists()
    ewsim(*run, "methods=[ls]", "reps=4")
    files = set(Path("out").rglob("*"))
    lines = ewsim(*run, "methods=[ls,plugins.plain]", "reps=10", "--dry-run").out.splitlines()
    assert [line.split()[:3] for line in lines[1:3]] == [["ls", "2", "12"], ["plain", "2", "20"]]
    assert set(Path("out").rglob("*")) == files


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("sort(range(20,55,10),reverse=true)", [50, 40, 30, 20]),
        ("sort(sweep=range(55,20,-10))", [25, 35, 45, 55]),
        ("sort(30,20)", [20, 30]),
    ],
)
def test_a_sorted_range_keeps_its_values(sweep, values):
    points = compose_points(RunRequest(["study=beta", f"scenario.n={sweep}"], multirun=True))
    assert [point.config.scenario["n"] for point in points] == values


def test_a_dry_run_heeds_jobs(ewsim, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    dry = ["run", "study=beta", "methods=[ls]", "--dry-run"]
    assert "on the 3 that this run uses" in ewsim(*dry, "jobs=3").out
    assert "on one core. Nothing" in ewsim(*dry, "jobs=1").out


@pytest.mark.parametrize(
    ("target", "options", "jobs"),
    [
        ("a.JoblibLauncher", {"n_jobs": 2}, 4),
        ("a.LocalLauncher", {}, 2),
        ("a.RayLauncher", {}, "all"),
    ],
)
def test_tasks_on_one_machine_share_its_cores(monkeypatch, target, options, jobs):
    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    tasks = [ArrayTask(None, RunOptions(None, None))] * 4
    shared = sharing_cores(tasks, LauncherConfig(target, options, "logs"))
    assert [task.options.jobs for task in shared] == [jobs] * 4

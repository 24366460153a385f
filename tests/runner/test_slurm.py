"""On the SLURM of slurm.sh, whose arrays hold at most four tasks."""

import shlex
import subprocess
from pathlib import Path

import pytest

import ewsim as api
from ewsim import Region, load_records
from ewsim.runner import slurm
from tests.helpers import (
    RANDOM_IN_R,
    SMALL,
    WITHOUT_FIGURES,
    chunks,
    needs_r,
    start,
    summary_text,
    wait_until,
)

pytestmark = pytest.mark.slurm
SWEEP = ["run", "-m", *SMALL, "scenario.rho=0,0.5", "methods=[ls,ew,plugins.slow]"]
ONE_CORE = ["runner=slurm", "hydra.launcher.cpus_per_task=1"]
ON_SLURM = [*SWEEP, "reps=200", *ONE_CORE, "runner.tasks=2", "out=slurm"]
QUICK = ["run", *SMALL, "methods=[ls]", "reps=12"]
HELD = "+hydra.launcher.additional_parameters.hold=true"


def queue(field="%i"):
    command = ["env", "-u", "SQUEUE_STATES", "squeue", "-a", "-h", "-r", "-o", field]
    return subprocess.check_output(command, text=True).split()


def test_slurm_with_a_task_cancelled_midway(ewsim):
    Path("brake").touch()
    run = start(*ON_SLURM)
    wait_until(lambda: len(chunks("slurm")) >= 8)
    tasks = queue()
    assert len(tasks) == 4
    subprocess.run(["scancel", tasks[1]], check=True)
    wait_until(lambda: tasks[1] not in queue())
    Path("brake").unlink()
    message = run.communicate(timeout=300)[1]
    assert run.returncode == 2
    assert "the same command resumes" in message
    assert not queue()
    assert "submitting 1 task" in ewsim(*ON_SLURM).err
    ewsim(*SWEEP, "reps=200", "out=local")
    assert summary_text("slurm") == summary_text("local")


def test_slurm_task_out_of_time_is_queued_again_and_resumes(ewsim):
    Path("brake").touch()
    run = start(*ON_SLURM)
    wait_until(lambda: len(chunks("slurm")) >= 8)
    subprocess.run(["scancel", "--signal=USR2", queue()[0]], check=True)  # sent before the limit
    Path("brake").unlink()
    assert run.wait(500) == 0, run.stderr.read()
    assert any("Requeued" in path.read_text() for path in Path("slurm/logs").rglob("*.out"))
    ewsim(*SWEEP, "reps=200", "out=local")
    assert summary_text("slurm") == summary_text("local")


def test_the_same_command_waits_for_its_queued_tasks(ewsim, monkeypatch):
    """They are held in a hidden partition, under the user's name and a filter that hides them."""
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    command = [*QUICK, *ONE_CORE, "runner.tasks=3", "out=slurm", HELD]
    command += ["hydra.launcher.partition=hidden", "hydra.launcher.name=mine"]
    first = start(*command)
    wait_until(lambda: list(Path("slurm/logs").glob("queued-*")))
    first.kill()
    tasks = queue()
    assert queue("%j") == ["mine"] * 3
    second = start(*command)
    assert "the reading is" in second.stderr.readline()
    assert "waiting for 3 tasks" in second.stderr.readline()
    assert queue() == tasks
    subprocess.run(["scontrol", "release", ",".join(tasks)], check=True)
    assert "submitting" not in second.communicate(timeout=120)[1]
    assert second.returncode == 0
    assert len(load_records("slurm")) == 12


def test_an_array_past_the_limit_is_split_and_a_home_folder_is_found(ewsim, folder, monkeypatch):
    assert slurm.largest_array() == 4
    monkeypatch.setenv("HOME", str(folder / "home"))
    ran = ewsim(*QUICK, *ONE_CORE, "runner.tasks=9", "out=~/slurm")
    assert ran.err.count("ewsim: submitting 9 tasks.") == ran.err.count("submitting") == 1
    assert not Path("~").exists()
    ewsim(*QUICK, "out=local")
    assert summary_text("home/slurm") == summary_text("local")


def test_the_watch_backs_off(monkeypatch):
    submit = ["sbatch", "--parsable", "--hold", "--job-name=held", "--wrap=true"]
    job, pauses = subprocess.check_output(submit, text=True).strip(), []

    def sleep(seconds):
        pauses.append(seconds)
        if len(pauses) == 25:
            subprocess.run(["scancel", job], check=True)

    monkeypatch.setattr(slurm, "time", type("Clock", (), {"sleep": sleep}))
    slurm.wait_for([slurm.SlurmJob(job, "held")])
    assert pauses == sorted(pauses)
    assert (pauses[0], pauses[-1]) == (1, 60)


def test_a_refusal_by_slurm_is_quoted(ewsim):
    refused = ewsim(*QUICK, *ONE_CORE, "hydra.launcher.partition=nowhere", code=2)
    assert "invalid partition" in refused.err


def test_a_method_that_always_fails_ends_the_command_with_1(ewsim):
    ran = ewsim("run", *SMALL, "methods=[ls,plugins.hopeless]", "reps=1000", *ONE_CORE, code=1)
    assert "hopeless failed on every call" in ran.err


@needs_r
def test_a_method_in_r_and_a_function_without_a_file(ewsim):
    Path("mine.R").write_text(RANDOM_IN_R)
    methods = ["mine.R", lambda data, rng: Region(0, -1, rng.uniform())]
    keys = {"study": "beta", "methods": methods, "reps": 6}
    api.run(*ONE_CORE, "runner.tasks=2", **keys, out="slurm")
    api.run(**keys, jobs=1, out="local")
    assert summary_text("slurm") == summary_text("local")


@pytest.mark.parametrize("outer", [["srun"], ["sbatch", "--wait", "--mem-per-cpu=500", "--wrap"]])
def test_submitting_from_inside_a_job(ewsim, outer):
    command = [*WITHOUT_FIGURES, *QUICK, *ONE_CORE, "out=slurm"]
    words = [shlex.join(command)] if outer[0] == "sbatch" else command
    subprocess.run([*outer, *words], check=True, timeout=200)
    assert len(load_records("slurm")) == 12


def test_a_site_that_exports_no_variables(ewsim, monkeypatch):
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    ewsim(*QUICK, *ONE_CORE, "out=slurm")
    assert len(load_records("slurm")) == 12


def test_an_error_of_srun_is_quoted(ewsim):
    clash = "hydra.launcher.setup=['export SLURM_MEM_PER_CPU=1']"
    assert "srun: fatal" in ewsim(*QUICK, *ONE_CORE, clash, code=2).err


def test_a_task_of_two_minutes_gets_most_of_them(ewsim):
    Path("brake").touch()
    slow = ["methods=[plugins.slow]", "reps=400", "hydra.launcher.timeout_min=2", "out=slurm"]
    ewsim("run", *SMALL, *ONE_CORE, *slow)
    assert not any("Requeued" in path.read_text() for path in Path("slurm/logs").rglob("*.out"))


def test_a_task_that_pre_emption_cancels_is_reported_and_resumes(ewsim):
    Path("brake").touch()
    run = start(*ON_SLURM, "hydra.launcher.partition=cheap")
    wait_until(lambda: len(chunks("slurm")) >= 4)
    subprocess.run(["srun", "--exclusive", "--partition=test", "true"], check=True, timeout=100)
    Path("brake").unlink()
    message = run.communicate(timeout=200)[1]
    assert "PREEMPTION" in message
    assert "the same command resumes" in message
    ewsim(*ON_SLURM)
    assert load_records("slurm")["rep"].nunique() == 200


def test_a_table_of_scenarios_with_a_setting_that_follows(ewsim):
    Path("rows.csv").write_text("n,p\n20,10\n30,15\n")
    run = ["run", "study=beta", "scenarios=rows.csv", "methods=[plugins.plain]", "reps=6"]
    run += ["method.plain.width=${scenario.p}"]
    ewsim(*run, *ONE_CORE, "runner.tasks=2", "out=slurm")
    ewsim(*run, "out=local")
    assert summary_text("slurm") == summary_text("local")

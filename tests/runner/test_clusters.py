"""A real Dask cluster, and what needs no cluster to fail."""

import json
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from ewsim import load_records
from ewsim.config.schema import LauncherConfig
from ewsim.runner import slurm
from tests.helpers import (
    COMMAND,
    RANDOM_IN_R,
    SMALL,
    chunks,
    is_gone,
    needs_r,
    start,
    summary_text,
    wait_until,
)

SWEEP = ["run", "-m", *SMALL, "scenario.rho=0,0.5", "methods=[ls,dml,plugins.slow]"]


@pytest.fixture
def dask(folder):
    """A scheduler, and a way to add single-threaded workers that start in another folder."""
    (folder / "elsewhere").mkdir()
    scheduler_file = folder / "scheduler.json"
    shared = ["--scheduler-file", str(scheduler_file), "--host", "127.0.0.1"]
    shared += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = []

    def launch(*words):
        command = [sys.executable, "-m", "dask", *words, *shared]
        processes.append(subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL))
        return psutil.Process(processes[-1].pid)

    try:
        launch("scheduler", "--port", "0")
        wait_until(lambda: scheduler_file.exists() and scheduler_file.read_text().endswith("}"))
        address = json.loads(scheduler_file.read_text())["address"]
        yield SimpleNamespace(
            keys=["runner=dask", f"runner.scheduler={address}", "out=dask"],
            add_worker=lambda: launch("worker", "--nthreads", "1", "--no-nanny"),
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(ewsim, dask):
    victim, survivor = dask.add_worker(), dask.add_worker()
    Path("brake").touch()
    run = start(*SWEEP, "reps=40", *dask.keys)
    wait_until(lambda: chunks("dask") and victim.children())
    assert len(load_records("dask")) < 2 * 40 * 3
    victim.kill()
    Path("brake").unlink()
    assert run.wait(120) == 0, run.stderr.read()
    assert not survivor.children()
    ewsim(*SWEEP, "reps=40", "out=local")
    assert summary_text("dask") == summary_text("local")


@pytest.mark.slow
def test_calls_run_on_a_lone_worker_and_on_later_ones_and_end_with_a_killed_client(ewsim, dask):
    def parents():
        tunings = load_records("dask")["tuning"] if chunks("dask") else []
        return {json.loads(text)["parent"] for text in tunings}

    first = dask.add_worker()
    Path("brake").touch()
    run = start("run", *SMALL, "methods=[plugins.witness]", "reps=2000", *dask.keys)
    try:
        wait_until(parents)
        assert parents() == {first.pid}
        assert not psutil.Process(run.pid).children()
        second = dask.add_worker()
        wait_until(lambda: parents() == {first.pid, second.pid})
        helpers = first.children() + second.children()
    finally:
        run.kill()
    assert len(helpers) == 2
    wait_until(lambda: all(map(is_gone, helpers)), 20)
    assert not first.children() + second.children()


@pytest.mark.slow
@needs_r
def test_a_method_in_r_on_dask(ewsim, dask):
    dask.add_worker()
    Path("mine.R").write_text(RANDOM_IN_R)
    run = ["run", *SMALL, "methods=[mine.R]", "reps=9"]
    ewsim(*run, *dask.keys)
    ewsim(*run, "jobs=1", "out=local")
    assert summary_text("dask") == summary_text("local")


def test_an_unreachable_scheduler(ewsim, monkeypatch):
    monkeypatch.setattr("ewsim.runner.dask.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"runner.scheduler=tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "start one with `dask scheduler`" in ewsim(*SWEEP, address, code=2).err


def test_a_missing_extra(ewsim, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "ewsim.runner.dask", raising=False)
    assert "pip install 'dask[distributed]'" in ewsim(*SWEEP, "runner.scheduler=unused", code=2).err


def test_slurm_without_sbatch(ewsim, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch" in ewsim(*SWEEP, "runner=slurm", code=2).err


@pytest.mark.slow
def test_array_tasks_under_submitits_local_launcher(ewsim, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder / "home"))
    run = [*SWEEP[:-2], "methods=[ls]", "reps=5"]
    launched = start(
        *run,
        "runner.tasks=2",
        "hydra/launcher=submitit_local",
        "out=~/array",
        command=COMMAND,
        stdout=subprocess.PIPE,
    )
    printed, message = launched.communicate(timeout=120)
    assert launched.returncode == 0, message
    assert "submitting 2 tasks" in message
    assert len(printed.splitlines()) == 4  # where the outputs are
    assert not Path("~").exists()
    ewsim(*run, "out=local")
    assert summary_text("home/array") == summary_text("local")


def test_tasks_on_another_cluster_and_under_another_name_count_as_queued(folder, monkeypatch):
    Path("squeue").write_text(
        "#!/bin/sh\n"
        'case "$*" in *--clusters=far*) printf "CLUSTER: far\\n7_0|None|theirs\\n";; esac\n'
    )
    Path("squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    executor = SimpleNamespace(submit_array=lambda tasks: [SimpleNamespace(job_id="7_0")])
    monkeypatch.setattr(slurm, "_executor", lambda launcher: executor)
    monkeypatch.setattr(slurm, "_remember", lambda *_: None)
    launcher = LauncherConfig(
        "", {"name": "ours", "additional_parameters": {"clusters": "far"}}, ""
    )
    assert list(slurm.still_queued(slurm._submit(["task"], launcher, folder))) == [
        ("7_0", "theirs", "far")
    ]

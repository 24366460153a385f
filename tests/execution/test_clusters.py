"""One sweep gives the same summary here, on Dask and on SLURM, even when part of it is killed."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Client

from ewsim import load_records
from tests.helpers import SMALL, chunks, start, summary_text, wait_until

SWEEP = ["run", "-m", *SMALL, "scenario.rho=0,0.5", "methods=[ls,ew,plugins.slow]"]


@pytest.fixture
def dask(folder):
    """A scheduler and two worker processes, which start in another folder than the run."""
    (folder / "elsewhere").mkdir()
    shared = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1"]
    shared += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def launch(*words):
        command = [sys.executable, "-m", "dask", *words, *shared]
        return subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL)

    processes = [launch("scheduler", "--port", "0")]
    processes += [launch("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with Client(scheduler_file="scheduler.json", timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        yield json.loads(Path("scheduler.json").read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_with_a_worker_killed_midway(ewsim, dask):
    address, (victim, survivor) = dask
    Path("brake").touch()
    run = start(*SWEEP, "reps=30", "runner=dask", f"runner.scheduler={address}", "out=dask")
    wait_until(lambda: chunks("dask") and psutil.Process(victim.pid).children())
    assert len(load_records("dask")) < 2 * 30 * 5
    victim.kill()
    Path("brake").unlink()
    assert run.wait(120) == 0, run.stderr.read()
    assert not psutil.Process(survivor.pid).children()
    ewsim(*SWEEP, "reps=30", "out=local")
    assert summary_text("dask") == summary_text("local")


def test_an_unreachable_scheduler(ewsim, monkeypatch):
    monkeypatch.setattr("ewsim.execution.backends.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"runner.scheduler=tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "start one with `dask scheduler`" in ewsim(*SWEEP, address, code=2).err


def test_a_missing_extra(ewsim, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install 'dask[distributed]'" in ewsim(*SWEEP, "runner.scheduler=unused", code=2).err


def test_slurm_without_sbatch(ewsim, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch" in ewsim(*SWEEP, "runner=slurm", code=2).err


def test_array_tasks_under_submitits_local_launcher(ewsim):
    ran = ewsim(
        *SWEEP[:-2],
        "methods=[ls]",
        "reps=5",
        "runner.tasks=2",
        "hydra/launcher=submitit_local",
        "out=array",
    )
    ewsim(*SWEEP[:-2], "methods=[ls]", "reps=5", "out=local")
    assert "Submitting 2 tasks" in ran.out
    assert summary_text("array") == summary_text("local")


def queue():
    return subprocess.check_output(["squeue", "-h", "-r", "-o", "%i"], text=True).split()


ON_SLURM = [*SWEEP, "reps=200", "runner=slurm", "runner.tasks=2", "out=slurm"]
ON_SLURM += ["hydra.launcher.cpus_per_task=1"]


@pytest.mark.slurm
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
    assert "Submitting 1 task" in ewsim(*ON_SLURM).out
    ewsim(*SWEEP, "reps=200", "out=local")
    assert summary_text("slurm") == summary_text("local")


@pytest.mark.slurm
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

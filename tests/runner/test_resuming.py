"""However a run is split, stopped or extended, its numbers are the same."""

import signal
from pathlib import Path

import psutil
import pytest

from ewsim import load_records
from tests.helpers import SMALL, chunks, is_gone, start, summary, summary_text, wait_until

GRID = [*SMALL, "scenario.beta=[0,1]", "scenario.rho=[0,0.5]"]


@pytest.mark.slow
def test_jobs_order_and_topping_up_change_nothing(ewsim):
    ewsim("run", *GRID, "reps=6", "jobs=1", "out=one")
    ewsim("run", *GRID, "scenario.beta=[1,0]", "reps=6", "jobs=2", "out=two")
    ewsim("run", *GRID, "scenario.beta=1", "methods=[ew,ls]", "reps=3", "out=parts")
    assert "0 of 108 calls" in ewsim("run", *GRID, "reps=6", "out=parts").err
    assert summary_text("one") == summary_text("two") == summary_text("parts")
    files = set(Path("parts/records").iterdir())
    assert "Nothing to compute" in ewsim("run", *GRID, "reps=6", "out=parts").out
    assert set(Path("parts/records").iterdir()) == files


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_leaves_no_orphan_and_resumes(ewsim, stop):
    run = ["run", *SMALL, "methods=[ls,plugins.slow]", "reps=200"]
    Path("brake").touch()
    process = start(*run, "jobs=2", "out=stopped")
    wait_until(lambda: chunks("stopped"))
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)
    message = process.communicate(timeout=20)[1]
    assert workers
    wait_until(lambda: all(map(is_gone, workers)), 10)
    if stop != signal.SIGKILL:
        assert process.returncode == 130
        assert "the same command resumes" in message
    assert "Traceback" not in message
    assert "Time left: about" in ewsim("status", "stopped").out
    Path("brake").unlink()
    assert 0 < len(load_records("stopped")) < 400
    ewsim(*run, "out=stopped")
    ewsim(*run, "out=whole")
    assert summary_text("stopped") == summary_text("whole")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "is_like_macos"),
    [(signal.SIGKILL, False), (signal.SIGKILL, True), (signal.SIGINT, False)],
)
def test_a_worker_stuck_in_compiled_code_ends_with_the_run(
    ewsim, folder, monkeypatch, stop, is_like_macos
):
    Path("sitecustomize.py").write_text(
        "import fcntl, os, signal\nsignal.signal(signal.SIGIO, signal.SIG_IGN)\n"
        + is_like_macos * "vars(fcntl).pop('F_SETSIG', 0), vars(os).pop('memfd_create', 0)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder))
    process = start("run", *SMALL, "methods=[plugins.faulty]", "method.faulty.fault=hang", "jobs=1")
    wait_until(Path("hanging").exists)
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)
    process.communicate(timeout=20)
    assert workers
    wait_until(lambda: all(map(is_gone, workers)), 10)


@pytest.mark.slow
def test_concurrent_jobs_share_a_folder(ewsim):
    run = ["run", *SMALL, "methods=[ls]", "reps=40", "jobs=1"]
    jobs = [start(*run, f"scenario.rho={rho}", "out=shared") for rho in ("[0,0.3]", "[0.3,0.6]")]
    assert [job.wait(120) for job in jobs] == [0, 0]
    ewsim("tables", "shared")
    ewsim(*run, "scenario.rho=[0,0.3,0.6]", "out=alone")
    assert summary_text("shared") == summary_text("alone")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "restoring"),
    [("seed=2", "seed=1903"), ("level=0.9", "level=0.95"), ("reading=stated", "reading=corrected")],
)
def test_records_under_other_settings_are_kept_apart(ewsim, change, restoring):
    first = ["run", *SMALL, "methods=[ls,plugins.plain]", "reps=4", "out=out"]
    ewsim(*first)
    original, stored = summary_text("out"), {path: path.read_bytes() for path in chunks("out")}
    second = ewsim("run", *SMALL, "methods=[ls]", "reps=2", "out=out", change)
    assert "8 calls stored under other settings" in second.err
    assert f"repeat their command with {restoring}\n" in second.err
    assert summary("out")[["method", "reps"]].drop_duplicates().to_numpy().tolist() == [["LS", 2]]
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert "Nothing to compute" in ewsim(*first).out
    assert summary_text("out") == original


def test_every_method_sees_the_same_untouched_data(ewsim):
    ewsim(
        "run", *SMALL, "reps=5", "out=out", "methods=[before,plugins.vandal,after]",
        *(f"method.{name}._target_=plugins.first_response" for name in ("before", "after")),
    )  # fmt: skip
    seen = load_records("out").pivot_table(index="rep", columns="method", values="estimate")
    assert seen["before"].nunique() == 5
    assert seen["before"].equals(seen["after"])

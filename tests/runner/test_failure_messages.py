"""What the user is told when calls fail, warn, print or run out of time."""

import signal
import time
from pathlib import Path

import psutil
import pytest

import ewsim as api
from tests.helpers import SMALL, start, summary, wait_until

RUN = ["run", *SMALL, "jobs=1", "out=out"]


@pytest.mark.slow
@pytest.mark.figures
def test_a_method_that_always_fails_is_stopped_early_and_the_others_finish(ewsim):
    ran = ewsim(*RUN, "methods=[ls,plugins.hopeless]", "reps=1000", code=1)
    counts = summary("out").groupby("method")[["reps", "failed"]].first()
    failed = counts.loc["hopeless", "failed"]
    assert counts.loc["LS"].tolist() == [1000, 0]
    assert 20 <= failed < 500
    assert (
        f"{failed} x hopeless: ValueError: no good at" in ran.err
    )  # one cause, whatever its numbers
    assert "hopeless failed on every call" in ran.err


def test_a_method_is_not_given_up_before_it_has_met_every_scenario(ewsim):
    Path("mine.py").write_text(
        "from plugins import plain\n"
        "def picky(data, rng): return plain(data, rng) if data.n == 79 else None\n"
    )
    ewsim(*RUN, "methods=[mine.picky]", f"scenario.n={list(range(20, 80))}", "reps=2")
    assert summary("out").eval("reps + failed").eq(2).all()


@pytest.mark.workers
@pytest.mark.parametrize("captured", [True, False])
def test_a_failed_subprocess_is_quoted(ewsim, captured):
    ran = ewsim(
        *RUN, "methods=[plugins.external]", f"method.external.captured={captured}", "reps=4"
    )
    assert "exit status 7. [stderr: cannot open the licence]" in ran.err


@pytest.mark.workers
def test_warnings_are_counted_by_call_and_printing_goes_to_a_log(ewsim):
    ran = ewsim(*RUN, "methods=[plugins.chatty,plugins.first_response]", "reps=12")
    result = api.load("out")
    warned = (result.records.query("method == 'first_response'")["estimate"] > 0).sum()
    assert 1 < warned < 12
    assert result.warnings[["method", "calls"]].to_numpy().tolist() == [["chatty", warned]]
    for text in (ran.err, ewsim("status", "out").out, Path("out/report.html").read_text()):
        assert "UserWarning: no convergence" in text
    assert result.printed.count("from Python\nfrom C\nfrom a child\n") == 12
    assert "--- chatty, replication 5 of" in result.printed
    assert "what the methods printed is in out/logs" in ran.err
    assert "from C" not in ran.out + ran.err


def test_data_with_a_large_mean_are_pointed_out_until_they_are_centred(ewsim):
    run = ["run", "study=beta", "process=plugins.shifted", "methods=[ls]", "reps=20", "out=out"]
    assert "y from the process plugins.shifted has a large mean" in ewsim(*run).err
    assert "large mean" not in ewsim(*run, "scenario.centred=true").err
    lengths = summary("out").query("metric == 'length'").set_index("centred")["value"]
    assert lengths[False] > 10 * lengths[True]


@pytest.mark.slow
def test_raising_the_timeout_retries_the_calls_that_timed_out(ewsim):
    run = [*RUN, "methods=[plugins.sleepy]", "method.sleepy.seconds=1.5", "reps=1"]
    ewsim(*run, "timeout=0.2", code=1)
    assert "0 of 1 calls" in ewsim(*run, "timeout=0.4", code=1).err
    assert "Nothing to compute" in ewsim(*run, "timeout=0.4", code=1).out
    ewsim(*run, "timeout=60")
    assert summary("out")[["reps", "failed"]].iloc[0].tolist() == [1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("stops_runner", [True, False])
def test_time_spent_suspended_is_no_timeout(ewsim, stops_runner):
    run = start(*RUN, "methods=[plugins.sleepy]", "reps=1", "timeout=2")
    wait_until(Path("sleeping").exists)
    runner = psutil.Process(run.pid)
    stopped = runner.children() + ([runner] if stops_runner else [])
    for process in stopped:
        process.send_signal(signal.SIGSTOP)
    time.sleep(2.5)
    for process in stopped:
        process.send_signal(signal.SIGCONT)
    assert run.wait(60) == 0, run.stderr.read()
    assert summary("out")["failed"][0] == 0

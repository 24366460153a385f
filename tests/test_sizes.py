"""Studies that are large in one direction, and requests that are too large to try."""

from tests.helpers import summary

TINY = ["study=beta", "scenario.n=10", "scenario.p=5", "jobs=1", "out=out"]


def test_more_scenarios_than_a_byte_counts(ewsim):
    run = ["run", *TINY, f"scenario.snr_x={list(range(1, 261))}", "methods=[ls,plugins.faulty]"]
    ewsim(*run, "reps=2")
    assert "0 of 520 calls" in ewsim(*run, "reps=3").err
    ewsim("tables", "out", "--against", "LS")
    assert len(summary("out")) == 260 * 2 * 2
    assert summary("out").eval("reps + failed").eq(3).all()
    assert "Nothing is missing" in ewsim("status", "out").out
    ewsim("verify", "out")

"""No key is dropped, and a value means the same for any process."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ewsim import run
from tests.helpers import ROOT, SMALL, summary


@pytest.mark.parametrize("second", ["{rho:0.5}", "{rho:0.5},{rho:0.6}"])
def test_two_mappings_for_one_key_both_hold(second):
    keys = ["scenario={n:20,p:5}", f"scenario={second}"]
    found = run("study=beta", "methods=[ls]", "reps=1", *keys, multirun=True).summary
    assert set(found["n"]) == {20}
    assert found["rho"].min() == 0.5


def test_a_whole_number_may_be_written_with_an_exponent(folder):
    shutil.copy(ROOT / "tests/cases/defaults/toys.py", ".")
    keys = ["study=custom", "process=toys.small", "methods=[toys.good]", "reps=2"]
    first, *others = (
        run(*keys, key).summary for key in ("scenario.n=100", "scenario.n=1e2", "scenario={n:100}")
    )
    assert all(map(first.equals, others))


def test_where_takes_a_text_with_a_comma(ewsim):
    Path("kinds.py").write_text(
        "import plugins\ndef kinds(rng, kind='t'): return plugins.flat(rng)\n"
    )
    keys = ["process=kinds.kinds", "scenario.kind=['t,3',t,'3']", "methods=[plugins.plain]"]
    ewsim("run", "study=custom", *keys, "reps=2", "out=out")
    ewsim("tables", "out", "--where=kind=t,3")
    assert "with q = 1, kind = t,3" in Path("out/tables.md").read_text()


@pytest.mark.slow
def test_without_fcntl_only_a_run_is_refused(ewsim):
    ewsim("run", *SMALL, "scenario.rho=[0,0.5]", "methods=[ls]", "reps=2", "out=out")
    before = summary("out")

    def command(*words):
        program = (
            "import sys, subprocess; sys.modules['fcntl'] = None; "
            "import ewsim.cli.main as cli; code = cli.main(); import ewsim; "
            "ewsim.load('out'); sys.exit(code)"
        )
        return subprocess.run([sys.executable, "-c", program, *words], capture_output=True)

    assert command("tables", "out").returncode == 0
    assert command("plot", "out", "--metric=length", "--out=a.png").returncode == 0
    assert b"inside WSL" in command("run", *SMALL, "out=out").stderr
    assert summary("out").equals(before)

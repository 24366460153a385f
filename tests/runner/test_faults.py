import errno
import os
import re
import subprocess
from pathlib import Path

import pytest

from ewsim import load_records
from tests.helpers import COMMAND, SMALL, chunks, copy_of_the_package, summary, summary_text

ERRORS = {
    "raise": "RuntimeError: no <luck> today",
    "exit": "SystemExit: 3",
    "undefined": "the estimate is NaN",
    "shape": "has shape (2,); it must be (1,)",
    "type": "must return a Region",
    "hang": "Timeout: no answer within 2 s",
    "kill": "WorkerDied: the method ended its process (signal 9",
}


@pytest.mark.parametrize("fault", ERRORS)
@pytest.mark.slow
def test_a_faulty_method_costs_only_its_own_replications(ewsim, fault):
    methods = "methods=[plugins.faulty,plugins.first_response]"
    limit = "timeout=2" if fault == "hang" else "timeout=null"
    ran = ewsim("run", *SMALL, methods, f"method.faulty.fault={fault}", "reps=4", limit, "out=out")
    records = load_records("out")
    faulty, witness = (records[records["method"] == name] for name in ("faulty", "first_response"))
    doomed = list(witness["estimate"] > 0)
    assert witness["error"].isna().tolist() == [True] * 4
    assert 0 < sum(doomed) < 4
    assert list(faulty["error"].notna()) == doomed
    assert all(ERRORS[fault] in error for error in faulty["error"].dropna())
    row = summary("out").query("method == 'faulty'").iloc[0]
    assert (row["reps"], row["failed"]) == (4 - sum(doomed), sum(doomed))
    for name in ("tables.md", "tables.tex", "report.html"):
        assert f"{sum(doomed)} failed" in Path("out", name).read_text()
    assert re.search(rf"{sum(doomed)} calls? failed", ran.err)
    assert f"{sum(doomed)} x faulty: " in ran.err


@pytest.mark.workers
def test_a_worker_killed_from_outside_is_not_the_methods_failure(ewsim):
    ewsim("run", *SMALL, "methods=[plugins.dies_once]", "reps=3", "jobs=1", "out=out")
    assert Path("died").exists()
    assert summary("out")[["reps", "failed"]].iloc[0].tolist() == [3, 0]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["kill", "hang"])
def test_a_fault_deep_in_a_task_repeats_no_finished_call(ewsim, fault):
    Path("mine.py").write_text(
        "import plugins\n"
        "def rare(data, rng):\n"
        "    with open('calls', 'a') as file: file.write('.')\n"
        "    if rng.random() > 0.005: return plugins.plain(data, rng)\n"
        f"    return plugins.faulty(data, rng, '{fault}')\n"
    )
    ewsim("run", *SMALL, "methods=[mine.rare]", "reps=600", "timeout=0.5", "jobs=1", "out=out")
    failed = summary("out")["failed"][0]
    assert failed > 0
    assert len(Path("calls").read_text()) == 600 + failed * (fault == "kill")


@pytest.mark.slow
def test_failures_are_retried_on_request(ewsim):
    run = ["run", *SMALL, "methods=[plugins.faulty]", "reps=4", "out=out"]
    ewsim(*run)
    failed = summary("out")["failed"][0]
    assert "Nothing to compute" in ewsim(*run).out
    assert f"0 of {failed} calls" in ewsim(*run, "retry_failed=true").err
    assert summary("out")["failed"][0] == failed > 0


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["truncated", "empty", "flipped"])
def test_a_damaged_chunk_is_named_and_computed_again(ewsim, damage):
    run = ["run", *SMALL, "methods=[ls]", "out=out"]
    ewsim(*run, "reps=3")
    sound = chunks("out")
    ewsim(*run, "reps=6")
    whole = summary_text("out")
    for path in set(chunks("out")) - set(sound):
        content = path.read_bytes()
        flipped = content[:40] + bytes(byte ^ 1 for byte in content[40:200]) + content[200:]
        path.write_bytes({"truncated": content[:-50], "empty": b"", "flipped": flipped}[damage])
    assert f"{path} is damaged" in ewsim("tables", "out").err
    assert set(summary("out")["reps"]) == {3}
    assert "0 of 3 calls" in ewsim(*run, "reps=6").err
    assert summary_text("out") == whole


@pytest.mark.workers
def test_a_full_disk_names_the_file_and_loses_nothing(ewsim, monkeypatch):
    run = ["run", *SMALL, "methods=[ls]", "out=out"]
    ewsim(*run, "reps=3")
    before, writes = summary_text("out"), iter([None])

    def fsync(descriptor):
        if next(writes, "full"):  # there is room for the plan alone
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        message = ewsim(*run, "reps=6", code=2).err
    assert "records/chunk-" in message
    assert "No space left on device" in message
    assert not list(Path("out").rglob("*.tmp"))
    ewsim("tables", "out")
    assert summary_text("out") == before


@pytest.mark.slow
def test_a_read_only_install_with_no_home_runs(folder):
    """Files stand where the caches would go, which stops root too, as permissions would not."""
    install = copy_of_the_package(folder / "install")
    (install / "kernels/small.py").write_text(  # the real ones would take half a minute
        "from ewsim.kernels.jit import kernel\n@kernel\ndef one(): return 1.0\n"
    )
    Path("mine.py").write_text(
        "import ewsim.kernels.warm_up\nfrom ewsim.kernels.small import one\n"
        "def method(data, rng): return ewsim.Region(0, 0, one())\n"
    )
    for package in [install, *filter(Path.is_dir, install.rglob("*"))]:
        (package / "__pycache__").touch()
    (folder / "tmp").mkdir()
    environment = {
        "HOME": os.devnull,
        "PYTHONPATH": str(install.parent),
        "TMPDIR": str(folder / "tmp"),
    }
    command = [*COMMAND, "run", *SMALL, "methods=[mine.method]", "reps=2", "out=out"]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert set(summary("out")["reps"]) == {2}
    assert list(folder.glob("tmp/ewsim-kernels-*/**/*.kernel"))

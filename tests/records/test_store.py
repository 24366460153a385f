import shlex
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

from ewsim import load_records
from ewsim.records import store
from ewsim.records.store import FORMAT
from tests.helpers import ROOT, SMALL, chunks, summary, summary_text


def test_a_chunk_describes_itself(ewsim):
    ewsim("run", *SMALL, "methods=[ew]", "reps=2", "out=out")
    original = summary_text("out")
    Path("copy/records").mkdir(parents=True)
    for path in chunks("out"):
        shutil.copy(path, "copy/records")
    ewsim("tables", "copy")
    assert summary_text("copy") == original
    metadata = pq.read_metadata(chunks("out")[0]).metadata
    assert metadata[b"ewsim.format"] == b"5"
    assert all(word in metadata[b"ewsim.plans"] for word in (b'"numba"', b'"noise_divisor": "n-u"'))
    assert '"alpha"' in load_records("copy")["tuning"][0]


@pytest.mark.slow
def test_compacting_keeps_every_record_and_plan(ewsim):
    run = ["run", *SMALL, "methods=[ls,plugins.faulty]", "reps=5", "out=out"]
    ewsim(*run, "seed=1")
    ewsim(*run)
    before = load_records("out")
    ewsim("compact", "out")
    assert len(list(Path("out/records").iterdir())) == 2
    assert_frame_equal(load_records("out"), before)
    assert "Nothing to compute" in ewsim(*run, "seed=1").out


def test_a_newer_format_is_refused(ewsim, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ewsim.records.store.FORMAT", FORMAT + 1)
        ewsim("run", *SMALL, "methods=[ls]", "reps=1", "out=out")
    assert f"has format {FORMAT + 1}: upgrade ewsim" in ewsim("tables", "out", code=2).err


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_folder_in_each_format_opens_whole(ewsim, version):
    """The folders in tests/stored were written once, and are never regenerated."""
    stored = ROOT / f"tests/stored/format_{version}"
    shutil.copytree(stored / "records", "old/records")
    ewsim("tables", "old")
    expected = summary(stored)
    assert_frame_equal(summary("old")[expected.columns], expected)
    assert expected["failed"].any()


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_folder_in_each_format_can_be_topped_up(ewsim, version):
    shutil.copytree(ROOT / f"tests/stored/format_{version}/records", "old/records")
    plan = store.read(Path("old")).plans[-1]
    reading = plan.config["reading"]
    run = ["run", *SMALL, "methods=[ls]", "jobs=1"]
    run += [f"reading.{key}={value}" for key, value in reading.items()]
    assert f"0 of {20 - plan.reps} calls" in ewsim(*run, "reps=20", "out=old").err
    ewsim(*run, "reps=20", "out=fresh")
    ours, theirs = (
        summary(name).query("method == 'LS' and reps == 20") for name in ("old", "fresh")
    )
    # The folder of format 1 is a sweep, which shows the same records at one of its points too.
    assert ours["value"].unique().tolist() == theirs["value"].tolist() != []


def test_large_plans_are_stored_once(ewsim, monkeypatch):
    monkeypatch.setattr(store, "MOST_REPEATED_BYTES", 0)
    monkeypatch.setattr("ewsim.runner.compute.MOST_RECORDS", 1)
    ewsim("run", *SMALL, "methods=[ls,plugins.plain]", "reps=8", "out=out")
    whole = summary_text("out")
    for command in ("tables", "compact", "tables"):
        ewsim(command, "out")
        plans = [
            pq.read_metadata(path).metadata[b"ewsim.plans"]
            for path in Path("out/records").iterdir()
        ]
        assert 0 < len(plans) - plans.count(b"[]") < min(3, len(plans))
    assert summary_text("out") == whole


@pytest.mark.slow
def test_the_first_releases_reading_is_kept_apart_and_can_be_restored(ewsim):
    """tests/stored/first_reading was written by the first release."""
    stored = ROOT / "tests/stored/first_reading"
    shutil.copytree(stored / "records", "old/records")
    run = ["run", *SMALL, "reps=3", "jobs=1", "out=old"]
    message = ewsim(*run).err
    assert "15 calls stored under other settings" in message
    ewsim(*run[:-1], "out=fresh")
    assert summary_text("old") == summary_text("fresh") != summary_text(stored)
    overrides = shlex.split(message.partition("repeat their command with ")[2].splitlines()[0])
    assert "Nothing to compute" in ewsim(*run, *overrides).out
    assert_frame_equal(summary("old")[summary(stored).columns], summary(stored))

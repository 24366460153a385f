"""status, replay and verify."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from ewsim import load_records
from tests.helpers import SMALL, chunks


@pytest.fixture
def run(ewsim):
    grid = ["scenario.rho=[0,0.5]", "methods=[ls,plugins.faulty]"]
    ewsim("run", *SMALL, *grid, "reps=6", "out=out")
    return load_records("out")


def test_status_counts_done_failed_and_missing(ewsim, run):
    failed = run["error"].notna().sum()
    assert re.search(rf"total +{24 - failed} +{failed} +0\n", ewsim("status", "out").out)
    for path in chunks("out"):
        path.unlink()
    shown = ewsim("status", "out").out
    assert re.search(r"rho=0.5 .* faulty +0 +0 +6\n", shown)
    assert "Time left: unknown" in shown
    ewsim("tables", "out")  # as when the jobs have only just started
    assert len(Path("out/summary.csv").read_text().splitlines()) == 1


def test_replay_shows_the_first_failure_with_its_traceback(ewsim, run):
    replayed = ewsim("replay", "out", "--save", "data.npz", code=1)
    assert f"faulty, replication {run[run['error'].notna()]['rep'].min()}" in replayed.out
    assert 'plugins.py", line' in replayed.err
    assert np.load("data.npz")["y"][0] > 0


def test_replay_gives_the_stored_numbers(ewsim, run):
    stored = run.query("method == 'ls' and rho == 0.5 and rep == 4")["upper"].item()
    replayed = ewsim("replay", "out", "method=ls", "rho=0.50", "rep=4", "--save", "data.csv")
    assert f"{stored:.6g}" in replayed.out
    assert Path("data.csv").read_text().startswith("y,x1,z1,")
    assert "add, say, rho=0" in ewsim("replay", "out", "method=ls", code=2).err
    assert "did you mean 'rho'" in ewsim("replay", "out", "roh=0", code=2).err


def alter(column, change):
    for path in chunks("out"):
        table = pq.read_table(path)
        values = pc.if_else(pc.equal(table["method"], "ls"), change(table[column]), table[column])
        table = table.set_column(table.column_names.index(column), column, values)
        pq.write_table(table.replace_schema_metadata(pq.read_metadata(path).metadata), path)


def test_verify_names_an_altered_summary_value(ewsim, run):
    assert "24 sampled calls" in ewsim("verify", "out").out
    lines = Path("out/summary.csv").read_text().splitlines()
    fields = lines[2].split(",")
    fields[10] = str(float(fields[10]) + 1e-4)
    Path("out/summary.csv").write_text("\n".join([*lines[:2], ",".join(fields), *lines[3:]]))
    assert "summary.csv, line 3" in ewsim("verify", "out", code=1).err


@pytest.mark.parametrize(
    ("column", "change"), [("upper", lambda v: pc.add(v, pa.scalar(1e-4))), ("covered", pc.invert)]
)
def test_verify_names_an_altered_record_even_under_a_matching_summary(ewsim, run, column, change):
    alter(column, change)
    ewsim("tables", "out")
    assert re.search(
        rf"ls, replication \d of .*: {column} of LS", ewsim("verify", "out", code=1).err
    )


def test_verify_accepts_what_other_rounding_explains(ewsim):
    Path("machine").write_text("0")
    ewsim("run", *SMALL, "methods=[plugins.knife_edge]", "reps=4", "out=out")
    Path("machine").write_text("1")
    assert "(4 only with other rounding)" in ewsim("verify", "out").out


def test_verify_declines_under_another_random_stream(ewsim, run, monkeypatch):
    monkeypatch.setattr("ewsim.records.verify.stream_signature", lambda: "other")
    assert "install numpy==" in ewsim("verify", "out", code=2).err

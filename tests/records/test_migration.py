"""Folders of version 1.0, whose readings meant something else, show what they did."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import ewsim as api
from ewsim.records import store
from tests.helpers import ROOT, SMALL, summary

STORED = ROOT / "tests/stored/version_1"


@pytest.fixture
def stored(ewsim, folder):
    shutil.copytree(STORED, folder, dirs_exist_ok=True)


def numbers(rows):
    columns = ["target", "method", "metric", "value", "reps"]
    return rows[columns].sort_values(columns, ignore_index=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(each.parent.name for each in STORED.glob("*/records")))
def test_it_opens_whole_and_verifies_and_compacts(ewsim, stored, name):
    files = {path: path.read_bytes() for path in Path(name, "records").iterdir()}
    ewsim("tables", name)
    ewsim("verify", name, "--calls=3")
    assert_frame_equal(numbers(summary(name)), numbers(summary(STORED / name)))
    assert ("corrected" in {*summary(name)["reading"]}) == (name == "swept_reading")
    assert all(path.read_bytes() == content for path, content in files.items())
    ewsim("compact", name)
    ewsim("tables", name)
    assert_frame_equal(numbers(summary(name)), numbers(summary(STORED / name)))


def test_the_changelog_gives_the_old_meaning_of_corrected(stored):
    page = (ROOT / "CHANGELOG.md").read_text()
    row = next(line for line in page.splitlines() if line.startswith("| `reading=corrected` has"))
    keys = row.split("`")[3].split()
    assert not api.run(*SMALL, "methods=[dml,ls]", "reps=3", *keys, out="corrected").has_computed


def test_a_folder_with_both_kinds_of_process_keeps_the_reading_of_the_papers(stored):
    assert not api.run(
        *SMALL, "methods=[ls]", "reps=3", "reading=published", out="two_runs"
    ).has_computed
    assert_frame_equal(numbers(summary("two_runs")), numbers(summary(STORED / "two_runs")))


def test_records_of_ew_on_unscaled_data_are_not_taken_for_new_ones(stored):
    study = ["study=custom", "process=plugins.noisy", "methods=[ew]", "reps=3", "recheck=0"]
    study += ["scenario.sigma=5", "reading.noise_divisor=n-u", "reading.signal_divisor=n-u"]
    study += ["reading.noise_in_signal=complement"]
    assert api.dry_run(*study, out="users_units")["calls"].sum() == 3
    assert api.dry_run(*study, "method.ew.rescale=false", out="users_units").empty


def test_stored_ids_outlast_a_change_of_the_hash(ewsim, monkeypatch):
    run = ["run", *SMALL, "methods=[ls]", "reps=3", "out=out"]
    ewsim(*run)
    before = summary("out")
    for kind in ("Scenario", "Method"):
        other = property(lambda part: part.stored_id or f"other {part.name}")
        monkeypatch.setattr(f"ewsim.simulation.plan.{kind}.id", other)
    assert "Nothing to compute" in ewsim(*run).out
    assert_frame_equal(summary("out"), before)


def test_older_regions_have_no_width_and_no_power(stored, capsys):
    result = api.load("corrected")
    assert "A run with recompute=[ls] computes them anew" in capsys.readouterr().err
    assert set(result.metrics("width", "power")["q"]) == {1} < set(result.summary["q"])
    assert store.read(Path("corrected")).records["region_width"].isna().all()

"""A run deletes or overwrites only what ewsim wrote, and `verify` misses no file."""

import shutil
from pathlib import Path

import pytest

from ewsim.records.output_files import LIST_FILE
from tests.helpers import ROOT, SMALL, differences, summary

RUN = [
    "run",
    "study=custom",
    "process=plugins.flat",
    "methods=[plugins.plain]",
    "reps=4",
    "out=out",
]
OWN = ["tables/table_people.tex", "figures/sweep_mine.pdf", "comparison.csv", "view.json"]
OWN += ["tables/table_1.tex", "paired.csv", "records/mine.parquet", "logs/queued-mine.json"]


def plant(names):
    for name in names:
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text(f"my {name}")


def assert_survived(names):
    assert [Path("out", name).read_text() for name in names] == [f"my {name}" for name in names]


def edit(name, old, new):
    text = Path("out", name).read_text()
    assert old in text
    Path("out", name).write_text(text.replace(old, new))


@pytest.mark.parametrize("name", ["summary.csv", "tables/table_beta.tex", "figures/zipper.pdf"])
def test_a_file_in_the_way_is_refused_before_any_work(ewsim, name):
    plant([*OWN, name])
    assert f": {name}. Move that away" in ewsim(*RUN, code=2).err
    assert_survived([*OWN, name])
    assert not list(Path("out/records").glob("*-*"))


def test_other_files_stay_and_are_not_read(ewsim):
    plant(OWN)
    for command in (RUN, ["tables", "out"], ["compact", "out"], ["verify", "out"]):
        assert "damaged" not in ewsim(*command).err
    assert ": view.json. Move" in ewsim("tables", "out", "--digits=2", code=2).err
    assert "comparison.csv" in ewsim("run", "study=beta", "methods=[ls]", "out=out", code=2).err
    assert_survived(OWN)


def test_an_edited_file_is_moved_aside_and_a_name_that_is_free_again_is_the_users(ewsim):
    ewsim(*RUN, "methods=[plugins.plain,ols]")
    ewsim("tables", "out", "--against=plain")
    edit("tables/table_beta.tex", "Results", "My results")
    assert "were edited" in ewsim("tables", "out").err
    (kept,) = Path("out/replaced").rglob("*.*")
    assert "My results" in kept.read_text()
    assert not Path("out/paired.csv").exists()
    plant(["paired.csv"])
    assert ewsim("tables", "out").err == ""
    assert_survived(["paired.csv"])


@pytest.fixture(params=[1, 2, 3, 4])
def earlier(request, ewsim):
    """Each folder under tests/stored/whole was written by the release with that format."""
    shutil.copytree(ROOT / f"tests/stored/whole/format_{request.param}", "out")
    return request.param


def test_a_folder_of_an_earlier_release_keeps_working(ewsim, earlier):
    mine = ["tables/table_people.tex", "figures/sweep_mine.pdf", "comparison.csv"]
    plant(mine)
    old_table = Path("out/tables/table_beta.md").read_text()
    assert "an earlier release wrote otherwise" in ewsim("verify", "out").out
    ewsim("tables", "out")
    assert "an earlier release" not in ewsim("verify", "out").out
    assert_survived(mine)
    assert old_table in [path.read_text() for path in Path("out").rglob("table_beta.md")]


def test_an_earlier_releases_summaries_are_checked_too(earlier):
    edit("performance.csv", ",mse,", ",mse,1")
    assert "performance.csv, line" in differences("out")
    Path("out/ranking.csv").unlink(missing_ok=True)
    assert ("ranking.csv is missing" in differences("out")) == (earlier > 3)


def test_verify_never_passes_because_a_file_is_missing(ewsim):
    ewsim("run", *SMALL, "methods=[ls,ols]", "reps=4", "out=whole")
    ewsim("tables", "whole", "--against=LS")
    ewsim("verify", "whole")
    for gone in ("ranking.csv", "summary.csv", LIST_FILE, "view.json"):
        shutil.copytree("whole", "out", ignore=shutil.ignore_patterns(gone))
        if gone == LIST_FILE:
            edit("ranking.csv", "beta,1,", "beta,2,")
        assert ("ranking.csv" if gone == LIST_FILE else gone) in differences("out")
        shutil.rmtree("out")


def test_a_changed_coverage_is_found_in_an_earlier_layout(earlier):
    Path("out", LIST_FILE).unlink(missing_ok=True)
    assert not differences("out")
    coverage = f"{summary('out').query('value <= 1')['value'].iloc[0]:.3f}"
    for name in ("tables.tex", "tables/table_beta.md"):
        edit(name, coverage, "0.12")
    assert differences("out").count(f"lacks {coverage}") == 2


def test_an_edited_heading_does_not_make_a_folder_an_earlier_one(ewsim):
    ewsim(*RUN)
    Path("out", LIST_FILE).unlink()
    edit("ranking.csv", ",run_on,", ",run,")
    assert "ranking.csv" in differences("out")

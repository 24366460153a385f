"""A run deletes or overwrites only what ewsim wrote, and `verify` misses no file."""

import shutil
from pathlib import Path

import pytest

from ewsim.records.output_files import LIST_FILE
from tests.helpers import ROOT, SMALL, differences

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


def test_a_folder_of_an_earlier_release_verifies_once_its_tables_are_rebuilt(ewsim, earlier):
    mine = ["tables/table_people.tex", "figures/sweep_mine.pdf"]
    plant(mine)
    old_table = Path("out/tables/table_beta.md").read_text()
    assert "`ewsim tables` first" in ewsim("verify", "out", code=2).err
    ewsim("tables", "out")
    ewsim("verify", "out")
    assert_survived(mine)
    edit("performance.csv", ",mse,", ",mse,1")
    assert "performance.csv, line" in differences("out")
    if earlier < 4:  # which has no list of checksums, and so may have been edited
        assert old_table in [path.read_text() for path in Path("out").rglob("table_beta.md")]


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


def test_an_edited_heading_does_not_make_a_folder_an_earlier_one(ewsim):
    ewsim(*RUN)
    Path("out", LIST_FILE).unlink()
    edit("ranking.csv", ",run_on,", ",run,")
    assert "ranking.csv" in differences("out")

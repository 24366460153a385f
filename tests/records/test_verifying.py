"""`verify` and `rerun` pass only what is right, and never run the user's study."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from ewsim import Region, run
from ewsim.records import store
from ewsim.records.output_files import LIST_FILE, OutputFiles
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import failure
from tests.helpers import ROOT, WITHOUT_FIGURES, differences

RUN = ["run", "study=custom", "process=plugins.flat", "methods=[plugins.plain]", "reps=4"]
HANDED_OUT = ["tables.tex", "tables.md", "tables/table_beta.tex", "tables/table_beta.md"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def test_a_changed_number_is_found_in_every_file(ewsim):
    ewsim(*RUN, "out=out")
    assert "4 files of tables and report.html" in ewsim("verify", "out").out
    Path("out", LIST_FILE).unlink()  # so that no checksum gives the edit away
    for name in [*HANDED_OUT, "report.html"]:
        original = Path("out", name).read_bytes()
        edit(f"out/{name}", "2.000", "2.001")
        assert re.search(rf"{name} has .*2\.001", differences("out"))
        Path("out", name).write_bytes(original)
    edit("out/tables.md", "2.000", "2.001")
    assert "tables.md has" in ewsim("verify", "out", code=1).err


def test_rerun_makes_the_same_check_and_compares_the_calls(ewsim):
    ewsim(*RUN, "out=out")
    assert "All 4 calls of out give their stored" in ewsim("rerun", "out", "again").out
    shutil.copytree("out", "copy")
    assert "no rerun of this one made" in ewsim("rerun", "out", "copy", code=2).err
    edit("copy/performance.csv", ",bias,", ",bias,1")
    edit("copy/tables.tex", "2.000", "2.001")
    said = ewsim("rerun", "copy", "again", code=1).err
    assert "performance.csv" in said
    assert "tables.tex" in said


def test_rerun_finds_records_that_the_code_does_not_give(ewsim):
    """Only the estimates are changed, which summary.csv does not show."""
    ewsim(*RUN, "out=out")
    stored = store.read(Path("out"))
    records = stored.records.assign(estimate=stored.records["estimate"] + 0.1)
    store.write_merged(Path("forged"), stored.plans, records)
    ewsim("tables", "forged")
    assert "estimate of plain is stored as" in ewsim("rerun", "forged", "again", code=1).err


def test_rerun_only_notes_that_another_python_reads_the_code_otherwise(ewsim):
    ewsim(*RUN, "out=out")
    stored = store.read(Path("out"))
    edit(
        "plugins.py",
        "def plain(data, rng, width=1.0):",
        "def plain(data, rng, width=1.0):\n    _ = 0",
    )
    assert "has changed" in ewsim("rerun", "out", "again", code=2).err
    plans = [replace(p, environment=p.environment | {"python": "3.1.0"}) for p in stored.plans]
    store.write_merged(Path("other"), plans, stored.records)
    ewsim("tables", "other")
    assert "Python 3.1.0 read it otherwise" in ewsim("rerun", "other", "again").err


@pytest.mark.workers
def test_variables_of_hydra_are_honoured(ewsim, monkeypatch):
    Path("shaded.py").write_text(
        "import os, ewsim\nREACH = float(os.environ['REACH'])\n"
        "def mine(data, rng): return ewsim.Region(0, 0, REACH)\n"
    )
    ewsim(*RUN, "methods=[shaded.mine]", "+hydra.job.env_set.REACH=7", "out=out")
    ewsim("verify", "out")
    ewsim("rerun", "out", "again")
    assert " 7 " in ewsim("replay", "out", "rep=0").out
    assert "REACH" not in os.environ

    stored = store.read(Path("out"))  # and as an earlier release stored it, in the command alone
    del stored.plans[0].config["env_set"]
    with monkeypatch.context() as patch:
        patch.setattr(store, "FORMAT", 4)
        store.write_merged(Path("earlier"), stored.plans, stored.records)
    assert " 7 " in ewsim("replay", "earlier", "rep=0").out


def test_a_copy_without_the_list_or_with_other_line_ends_is_still_ewsims(ewsim):
    words = [*RUN, "methods=[plugins.witness]"]
    ewsim(*words, "out=out")
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns(".*"))
    assert Path("copy/tuning.csv").exists()
    ewsim(*words, "out=copy")
    for name in OutputFiles(Path("out")).names():
        Path("out", name).write_bytes(Path("out", name).read_bytes().replace(b"\n", b"\r\n"))
    ewsim("verify", "out")
    assert "edited" not in ewsim("tables", "out").err


@pytest.mark.figures
@pytest.mark.slow
def test_a_figure_from_other_options_is_not_current(ewsim):
    words = [*RUN, "methods=[plugins.plain,ols]", "out=out"]
    ewsim(*words)
    drawn = contents("out/figures")
    shutil.copytree("out", "other")
    ewsim("tables", "other", "--methods=plain")
    # As after a kill: the list and the figures are new, and all else is as before.
    shutil.copytree("other/figures", "out/figures", dirs_exist_ok=True)
    shutil.copy(Path("other", LIST_FILE), "out")
    assert "was drawn from other results" in ewsim("verify", "out", code=1).err
    ewsim(*words)
    assert contents("out/figures") == drawn


@pytest.mark.slow
def test_data_that_depend_on_the_machine_are_named(ewsim):
    shutil.copy(ROOT / "tests/cases/study/given.py", ".")

    def command(core, *words):
        variables = os.environ | {"OPENBLAS_CORETYPE": core}
        return subprocess.run([*WITHOUT_FIGURES, *words], env=variables, capture_output=True)

    command("Nehalem", *RUN, "process=given.equicorrelated", "out=out").check_returncode()
    ran = command("Haswell", "verify", "out")
    if not ran.returncode:
        pytest.skip("this NumPy has one way to do linear algebra")
    assert b'method="cholesky"' in ran.stderr


def test_an_edit_that_keeps_the_numbers_passes_and_a_lost_table_is_named(ewsim):
    ewsim(*RUN, "out=out")
    edit("plugins.py", "estimate - width", "estimate - 1 * width")
    Path("out/tables/table_beta.tex").unlink()
    assert "tables/table_beta.tex, which the folder lacks" in ewsim("verify", "out").out


def test_an_infinite_end_that_an_earlier_release_refused_is_not_compared(ewsim):
    ewsim(*RUN, "out=out")
    stored = store.read(Path("out"))
    call = Call(*stored.plans[0].pairs[0], rep=4)
    refused = failure(call, "InputError: the upper is NaN or infinite", seconds=0)
    store.write_chunk(Path("out"), "[]", [refused])
    ewsim("tables", "out")
    assert "cannot be repeated, such as timeouts (1)" in ewsim("verify", "out").out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "out", "reach"), [("branches", "branches", "2"), ("reused_name", "reused", "1.96")]
)
def test_a_function_of_a_script_is_checked_as_it_ran(ewsim, script, out, reach):
    shutil.copy(ROOT / f"tests/cases/script/{script}.py", ".")
    subprocess.run([sys.executable, f"{script}.py"], check=True)
    Path(f"{script}.py").write_text("raise SystemExit('the script was run')")
    ewsim("verify", out)
    ewsim("rerun", out, "again")
    ewsim("verify", "again")
    assert f" -{reach} " in ewsim("replay", out, "rep=0").out
    assert "needs code that can be imported" in ewsim("archive", out, "a.zip", code=2).err


def test_functions_from_a_loop_are_stored_and_only_the_checks_load_them(ewsim):
    methods = {f"k{k}": lambda data, rng, k=k: Region(0, -k, k) for k in (1, 2)}
    run(study="beta", scenario={"n": 10, "p": 5}, methods=methods, reps=3, out="out")
    ewsim("verify", "out")
    assert " -2 " in ewsim("replay", "out", "method=k2").out
    for file in Path("out/records").glob("*.pickle"):
        file.write_bytes(b"damaged")
    for words in (["tables"], ["status"], ["compact"]):
        assert ewsim(*words, "out").err == ""
    assert "cannot unpack the method" in ewsim("verify", "out", code=2).err
    for file in Path("out/records").glob("*.pickle"):
        file.unlink()
    assert "repeat that run" in ewsim("verify", "out", code=2).err


def test_a_module_that_would_start_a_study_is_refused(ewsim):
    Path("mine.py").write_text("from plugins import plain\n")
    ewsim(*RUN, "methods=[mine.plain]", "out=out")
    with Path("mine.py").open("a") as file:
        file.write("import ewsim\newsim.run(study='beta', methods=['ls'], reps=1, out='pilot')\n")
    assert "would run a study" in ewsim("verify", "out", code=2).err
    assert not Path("pilot").exists()

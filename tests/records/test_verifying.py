"""`verify` and `rerun` pass only what is right, and never run the user's study."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from ewsim import InputError
from ewsim.files import kept_unchanged
from ewsim.plugins import scripts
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
    run = [*RUN, "methods=[plugins.witness]"]
    ewsim(*run, "out=out")
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns(".*"))
    assert Path("copy/tuning.csv").exists()
    ewsim(*run, "out=copy")
    for name in OutputFiles(Path("out")).names():
        Path("out", name).write_bytes(Path("out", name).read_bytes().replace(b"\n", b"\r\n"))
    ewsim("verify", "out")
    assert "edited" not in ewsim("tables", "out").err


@pytest.mark.figures
@pytest.mark.slow
def test_a_figure_from_other_options_is_not_current(ewsim):
    run = [*RUN, "methods=[plugins.plain,ols]", "out=out"]
    ewsim(*run)
    drawn = contents("out/figures")
    shutil.copytree("out", "other")
    ewsim("tables", "other", "--methods=plain")
    # As after a kill: the list and the figures are new, and all else is as before.
    shutil.copytree("other/figures", "out/figures", dirs_exist_ok=True)
    shutil.copy(Path("other", LIST_FILE), "out")
    assert "was drawn from other results" in ewsim("verify", "out", code=1).err
    ewsim(*run)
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


@pytest.mark.slow
@pytest.mark.parametrize(("script", "out"), [("branches", "branches"), ("reused_name", "reused")])
def test_an_uncertain_function_of_a_script_is_refused(ewsim, folder, script, out):
    shutil.copy(ROOT / f"tests/cases/script/{script}.py", ".")
    subprocess.run([sys.executable, f"{script}.py"], check=True)
    before = contents(folder)
    for words in (["verify"], ["replay", "rep=0"], ["archive", "a.zip"], ["rerun", "again"]):
        assert "to a module" in ewsim(words[0], out, *words[1:], code=2).err
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("lines", "is_certain"),
    [
        ("k = 2", True),
        ("import math\nj = 4\nk = math.sqrt(j)\nfor i in range(3): print(i)", True),
        ("if __name__ == '__main__':\n    k = 2", True),
        ("k = 2\nsquares = [k * k for k in range(3)]", True),
        ("k = 1\nk += 1", True),
        ("for k in (1, 2): pass", False),
        ("try:\n    k = 2\nexcept OSError:\n    k = 3", False),
        ("k = 1\ndef widen():\n    global k\n    k = 2\nwiden()", False),
        ("k = 1\nwith open(__file__) as k: pass", False),
    ],
)
def test_a_function_is_taken_from_a_script_only_if_it_is_certain(folder, lines, is_certain):
    script = folder / "study.py"
    script.write_text(f"{lines}\ndef mine(): return k\nraise SystemExit('the study has run')\n")
    if is_certain:
        assert scripts.load("mine", script)() == 2
    else:
        with pytest.raises(InputError, match="to a module"):
            scripts.load("mine", script)


@pytest.mark.slow
def test_a_value_that_comes_from_a_study_never_starts_it(ewsim, folder):
    Path("study.py").write_text(
        "import ewsim\n"
        "keys = dict(study='beta', reps=3, jobs=1)\n"
        "pilot = ewsim.run(**keys, methods=['ls'], out='pilot')\n"
        "REACH = len(pilot.summary)\n"
        "def mine(data, rng): return ewsim.Region(0, 0, REACH)\n"
        "ewsim.run(**keys, methods=[mine], out='out')\n"
    )
    subprocess.run([sys.executable, "study.py"], check=True)
    shutil.rmtree("pilot")
    assert "would run a study" in ewsim("verify", "out", code=2).err
    assert not Path("pilot").exists()


def test_a_script_cannot_delete_the_folder_that_is_checked(folder):
    Path("out").mkdir()
    Path("study.py").write_text(
        "import shutil\nOUT = shutil.rmtree('out', ignore_errors=True)\ndef mine(): return OUT\n"
    )
    with kept_unchanged(Path("out")), pytest.raises(InputError, match="would change"):
        scripts.load("mine", folder / "study.py")
    Path("out").rmdir()


def test_an_edit_that_keeps_the_numbers_passes_and_a_lost_table_is_named(ewsim):
    ewsim(*RUN, "out=out")
    edit("plugins.py", "estimate - width", "estimate - 1 * width")
    Path("out/tables/table_beta.tex").unlink()
    assert "tables/table_beta.tex, which the folder lacks" in ewsim("verify", "out").out


@pytest.mark.slow
def test_a_script_that_would_overwrite_a_file_is_refused(ewsim):
    Path("study.py").write_text(
        "import ewsim, pathlib\n"
        "REACH = pathlib.Path('pilot.txt').write_text('ab')\n"
        "def mine(data, rng): return ewsim.Region(0, 0, REACH)\n"
        "ewsim.run(study='beta', reps=3, jobs=1, methods=[mine], out='out')\n"
    )
    subprocess.run([sys.executable, "study.py"], check=True)
    Path("pilot.txt").write_text("edited")
    assert "to a module" in ewsim("verify", "out", code=2).err
    assert Path("pilot.txt").read_text() == "edited"


def test_only_a_hidden_file_or_a_log_may_be_written_in_a_folder_that_is_kept(folder):
    Path("kept/.cache").mkdir(parents=True)
    Path("new").write_text("")
    with kept_unchanged(Path("kept")):
        Path("kept/.cache/fonts").write_text("")
        Path("kept/study.log").open("a").close()
        with pytest.raises(InputError, match="would change"):
            Path("new").rename("kept/new")


def test_a_temporary_folder_elsewhere_may_be_deleted(folder):
    with kept_unchanged(folder), tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "probe").write_text("")
    assert not Path(scratch).exists()


def test_an_infinite_end_that_an_earlier_release_refused_is_not_compared(ewsim):
    ewsim(*RUN, "out=out")
    stored = store.read(Path("out"))
    call = Call(*stored.plans[0].pairs[0], rep=4)
    refused = failure(call, "InputError: the upper is NaN or infinite", seconds=0)
    store.write_chunk(Path("out"), "[]", [refused])
    ewsim("tables", "out")
    assert "cannot be repeated, such as timeouts (1)" in ewsim("verify", "out").out

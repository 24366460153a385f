"""An archive is unpacked elsewhere with the original gone, and gives the study again."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.helpers import (
    COMMAND,
    ROOT,
    WITHOUT_FIGURES,
    assert_compiles,
    needs_r,
    save_the_manuals_ridge,
    summary_text,
)

PROJECT = {
    "project/world.py": '''
from ewsim import Data, Truth
def world(rng, n=20, slope=1.0):
    """A line with 50% <noise> & more."""
    x = rng.standard_normal(n)
    return Data(slope * x + rng.standard_normal(n), rng.standard_normal((n, 2)), x), Truth(slope)
''',
    "project/methods/mine.py": """
import numpy, sklearn
from ewsim import Region
from far import reach
def mine(data, rng, width=1):
    if data.y[0] > 1.5:
        open(__file__ + ".missing")
    return Region(data.y[0], -reach() * width, rng.random() + float(numpy.loadtxt("table.txt")))
""",
    "project/table.txt": "1.5",
    "project/scores.py": "def widest(records): return (records.upper - records.lower).max()\n",
    "project/conf/experiment/sweep.yaml": """# @package _global_
defaults: [{override /study: custom}]
process: world.world
hydra: {mode: MULTIRUN, sweeper: {params: {method.mine.width: '1,2'}}}
""",
    "project/conf/experiment/unused.yaml": "secret: 1\n",
    "project/secret.py": "SECRET = 1\n",
    "r/theirs.R": "# Theirs, in R.\nsource('../r/helper.R')\n"
    "method <- function(y, x, z, level) list(estimate = 0, lower = -runif(1), upper = up(y))\n",
    "r/helper.R": "up <- function(y) stats::sd(y)\n",
    "very/far/away/far.py": "def reach(): return 2\n",
}
MODULE = """
import functools
from scipy.stats import norm
import ewsim
WIDTHS = {"usual": 2}
def process(rng, n=10):
    y, x, *z = norm.rvs(size=(4, n))
    return ewsim.Data(y, list(zip(*z)), x), ewsim.Truth(0)
def mine(data, rng, extra=0):
    return ewsim.Region(data.y[0], -WIDTHS["usual"], 2 + extra)
wider = functools.partial(mine, extra=1)
"""
SCRIPT = """
import ewsim, ewsim.report.figures
from own import *
ewsim.report.figures.plots = lambda *_: []
methods = {"mine": mine, "wider": wider}
ewsim.run(study="custom", process=process, methods=methods, reps=5, jobs=1, out="out")
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def unpacked(file, place):
    with zipfile.ZipFile(file) as archive:
        archive.extractall(place)
    return place


def elsewhere(place, *words):
    ran = subprocess.run([*WITHOUT_FIGURES, *words], cwd=place, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


@pytest.fixture
def sweep(ewsim, folder, monkeypatch):
    """A sweep in Python and R, archived without its data file and then with it."""
    write({f"home/{name}": text for name, text in PROJECT.items()})
    monkeypatch.chdir("home/project")
    monkeypatch.syspath_prepend(folder / "home/very/far/away")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    methods = f"methods=[methods.mine.mine,'{folder}/home/r/theirs.R',ols]"
    out = folder / "home/out"
    ewsim(
        "run",
        "-cd",
        folder / "home/project/conf",
        "+experiment=sweep",
        methods,
        "reps=30",
        f"out={out}",
    )
    ewsim("tables", out, "--measure=scores.widest")
    said = ewsim("archive", out, folder / "study.zip", code=1).err
    assert "not in the archive: table.txt" in said
    assert "does not verify" in said
    assert "gives its tables" in ewsim("archive", out, folder / "study.zip", "--add=table.txt").out
    expected = summary_text(out)
    monkeypatch.chdir(folder)
    shutil.rmtree("home")
    return unpacked("study.zip", folder / "referee"), expected


@needs_r
@pytest.mark.slow
def test_a_sweep_in_python_and_r(sweep, folder):
    place, expected = sweep
    assert "summaries match" in elsewhere(place, "verify", "results")
    assert "give their stored numbers" in elsewhere(place, "rerun", "results", "rerun")
    assert summary_text(place / "rerun") == summary_text(place / "results") == expected
    elsewhere(place, "verify", "rerun")

    with zipfile.ZipFile("study.zip") as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    own = {Path(name).name for name in contents if name.startswith(("code/", "elsewhere/"))}
    assert own - {".keep"} == {Path(name).name for name in PROJECT} - {"secret.py", "unused.yaml"}
    for name, content in contents.items():
        if name.endswith(".parquet"):
            file = pq.ParquetFile(io.BytesIO(content))
            content = f"{file.metadata.metadata} {file.read().to_pylist()}".encode()
        assert not any(str(path).encode() in content for path in (folder, ROOT, sys.prefix)), name
    assert re.search(rb"^scikit-learn==.*^scipy==", contents["requirements.txt"], re.M | re.S)
    assert b"\nstats," in contents["r-packages.csv"]

    readme = contents["README.md"].decode()
    for words in ("## Aim", "50% &lt;noise&gt;", "width = 1 or 2", "Theirs, in R.", "Python 3."):
        assert words in readme
    assert "widest" in readme
    assert re.search(r"Of the \d+ calls, \d+ failed", readme)
    shutil.copy(place / "study.tex", place / "tables.tex")
    assert_compiles(place)


@needs_r
@pytest.mark.install
def test_run_sh_in_a_new_environment_after_a_try_with_the_wrong_python(sweep, folder):
    place, expected = sweep
    (place / ".venv/bin").mkdir(parents=True)
    for name in ("python", "python3"):
        (place / ".venv/bin" / name).symlink_to(shutil.which("false"))
    Path("empty").mkdir()
    variables = os.environ | {"HOME": str(folder / "empty"), "PYTHON": sys.executable}
    subprocess.run(["sh", place / "run.sh"], env=variables, check=True)
    assert summary_text(place / "rerun") == expected


def test_what_is_refused(ewsim, folder):
    run = ["run", "study=custom", "methods=[plugins.plain]", "reps=2"]
    ewsim(*run, "process=plugins.flat", "out=out")
    Path("mine.zip").write_text("mine")
    assert "is in the way" in ewsim("archive", "out", "mine.zip", code=2).err
    assert "no file" in ewsim("archive", "out", "a.zip", "--add=nothing.csv", code=2).err
    data = [f"scenario.file='{ROOT}/examples/trial.csv'", "scenario.ignore=y"]
    ewsim(*run, "process=plasmode", *data, "out=other")
    assert "run the study with a relative path" in ewsim("archive", "other", "a.zip", code=2).err
    assert "holds another study" in ewsim("rerun", "out", "other", code=2).err
    Path("plugins.py").write_text(Path("plugins.py").read_text().replace("0.01", "0.02"))
    for command in ("archive", "rerun"):
        assert "the code of plain has changed" in ewsim(command, "out", "a.zip", code=2).err


@pytest.mark.slow
def test_the_manuals_page_runs(folder):
    page = (ROOT / "docs/how-to/write-it-up.md").read_text()
    save_the_manuals_ridge()
    for line in re.findall(r"^ewsim (.*)", page.replace("\\\n", ""), re.M):
        subprocess.run([*COMMAND, *shlex.split(line)], check=True)
    assert "AdjPower" in Path("study/tables/table_beta.tex").read_text()
    assert Path("power.pdf").stat().st_size > 5000
    assert (
        "what a ridge regression" in (unpacked("study.zip", folder / "a") / "README.md").read_text()
    )
    assert_compiles("study")


@pytest.mark.slow
def test_objects_that_an_import_gives_go_in_as_their_files(ewsim, folder):
    write({"own.py": MODULE, "study.py": SCRIPT})
    subprocess.run([sys.executable, "study.py"], check=True)
    said = ewsim("archive", "out", "study.zip").out
    assert "Your files in it: own.py\n" in said
    Path("own.py").unlink()
    place = unpacked("study.zip", folder / "referee")
    assert not list(place.rglob("*.pickle"))
    elsewhere(place, "rerun", "results", "rerun")
    assert summary_text(place / "rerun") == summary_text("out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"wider": wider', '"wider": lambda data, rng: mine(data, rng)'),
        ("methods = {", "WIDTHS.update(usual=3)\nmethods = {"),
    ],
)
def test_an_object_that_no_import_gives_is_refused(ewsim, old, new):
    write({"own.py": MODULE, "study.py": SCRIPT.replace(old, new)})
    subprocess.run([sys.executable, "study.py"], check=True)
    assert "needs code that can be imported" in ewsim("archive", "out", "study.zip", code=2).err
    assert not Path("study.zip").exists()


def test_a_setting_from_the_environment_is_not_published_unasked(ewsim, monkeypatch):
    monkeypatch.setenv("WIDTH", "2")
    keys = ["methods=[plugins.plain]", "method.plain.width='${oc.decode:${oc.env:WIDTH}}'"]
    ewsim("run", "study=custom", "process=plugins.flat", *keys, "reps=2", "out=out")
    assert "would hold the values of WIDTH" in ewsim("archive", "out", "a.zip", code=2).err

import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from ewsim.aggregate.cells import Cell
from ewsim.aggregate.metrics import BY_REPLICATION
from ewsim.records.current import read_current
from ewsim.report.checking import check_folder

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "ewsim.cli"]
WITHOUT_FIGURES = [
    sys.executable,
    "-c",
    "import runpy, ewsim.report.figures as figures; figures.plots = lambda *_: []; "
    "runpy.run_module('ewsim.cli')",
]
SMALL = ["study=beta", "scenario.n=40", "scenario.p=30"]
RANDOM_IN_R = """
method <- function(y, x, z, level) list(estimate = 0, lower = -runif(1), upper = y[1]^2)
"""


def cell_of(*by_replication, **fields):
    """A cell with these truths, estimates, standard errors, ends and flags of coverage."""
    place = {"table": "", "target": "beta", "factors": {}, "swept": {}, "label": "a", "method": "a"}
    place["entry"] = None  # which no metric looks at
    numbers = dict(zip(BY_REPLICATION, by_replication, strict=False))
    return Cell(**numbers, rep=np.arange(len(by_replication[0])), **place | fields)


def summary(folder):
    return pd.read_csv(Path(folder) / "summary.csv", dtype={"table": str})


def summary_text(folder):
    return (Path(folder) / "summary.csv").read_text()


def chunks(folder):
    return sorted(Path(folder).glob("records/chunk-*.parquet"))


def start(*words, command=WITHOUT_FIGURES, **options):
    """The command as a process of its own."""
    # A shell's background job ignores SIGINT, and children inherit that unless it has a handler.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen([*command, *words], stderr=subprocess.PIPE, text=True, **options)
    finally:
        signal.signal(signal.SIGINT, previous)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def copy_of_the_package(place):
    """An install that a test may edit. Put `place` on PYTHONPATH to use it."""
    for source, target in (("ewsim", "ewsim"), ("conf", "ewsim/conf")):
        shutil.copytree(ROOT / source, place / target, ignore=shutil.ignore_patterns("__pycache__"))
    return place / "ewsim"


def assert_compiles(folder):
    """`tables.tex` is an 11 pt article with margins of one inch, and every table must fit."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    log = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert not re.findall("Overfull.*|Float too large.*", log.stdout)
    return log.stdout


needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R: apt install r-base-core")


def save_the_manuals_ridge():
    page = (ROOT / "README.md").read_text()
    Path("ridge.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])


def walk_through(reps):
    """Set up for docs/how-to/compare-methods.md, and return its commands as lists of words."""
    save_the_manuals_ridge()
    shutil.copy(ROOT / "examples/lasso_refit.R", ".")
    Path("results").symlink_to(ROOT / "results")
    page = (ROOT / "docs/how-to/compare-methods.md").read_text()
    commands = map(shlex.split, re.findall(r"^(?:ewsim|pdflatex) .*", page, re.M))
    return [[*words, f"reps={reps}"] if words[1] == "run" else words for words in commands]


def assert_walked_through():
    for study, method in (("table_1", "ridge"), ("stress", "lasso_refit")):
        ranking = pd.read_csv(f"outputs/{study}/ranking.csv").set_index("method")
        assert ranking.loc[method, "rank"] >= 1
        assert not ranking["failed"].any()
    assert set(pd.read_csv("outputs/stress/paired.csv")["method"]) == {"lasso_refit", "DLA"}
    assert Path("outputs/stress/tables.pdf").stat().st_size > 0


def has_glmnet():
    command = ["Rscript", "-e", "stopifnot(nzchar(system.file(package = 'glmnet')))"]
    return shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0


def differences(folder):
    """What `verify` finds wrong in a folder's files, without making a call."""
    return "\n".join(check_folder(read_current(Path(folder)), Path(folder)).differences)

"""The tutorial, followed word for word, and what the README and the release promise."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from ewsim import __version__
from tests.helpers import ROOT, summary


def test_the_tutorial_gives_the_table_that_it_shows(ewsim):
    page = (ROOT / "docs/tutorial.md").read_text()
    for name, code in re.findall(r"`(\w+\.py)`:\n\n```python\n(.*?)```", page, re.S):
        Path(name).write_text(code)
    check, first, second = map(
        shlex.split, re.findall(r"^ewsim (.*)", page.replace("\\\n", ""), re.M)
    )
    assert "honours the contract" in ewsim(*check).out
    ewsim(*first)
    shown = re.findall(r"^\|.*", page, re.M)
    assert shown == re.findall(r"^\|.*", Path("first/tables.md").read_text(), re.M) != []
    assert "0 of 400 calls" in ewsim(*second).err
    assert summary("first")["method"].nunique() == 3


def test_make_names_the_python_that_it_needs(folder):
    old = folder / "old-python"
    old.write_text(
        f'#!/bin/sh\nexec {sys.executable} -c "import sys; sys.version_info = (3, 10, 9); $2"\n'
    )
    old.chmod(0o755)
    Path("pyproject.toml").touch()
    command = ["make", "-f", ROOT / "Makefile", "tables", f"PYTHON={old}"]
    made = subprocess.run(command, capture_output=True, text=True)
    assert "needs Python 3.11 or later" in made.stderr
    assert "make tables PYTHON=python3.12" in made.stderr
    assert made.returncode != 0
    assert not Path(".venv").exists()


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


def test_without_fcntl_a_study_ends_with_one_line_that_points_to_wsl(folder):
    script = "import sys, runpy; sys.modules['fcntl'] = None; runpy.run_module('ewsim.cli')"
    ran = subprocess.run([sys.executable, "-c", script, "run"], capture_output=True, text=True)
    assert (ran.returncode, ran.stderr.count("\n"), "inside WSL" in ran.stderr) == (2, 1, True)

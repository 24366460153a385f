"""The tutorial, followed word for word, and what the README and the release promise."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ewsim import __version__
from tests.helpers import ROOT, assert_compiles, summary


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


@pytest.mark.slow
@pytest.mark.figures
def test_the_page_on_going_beyond_gives_the_table_that_it_shows(ewsim):
    """Only its smallest size is run, which has the first three lines."""
    page = (ROOT / "docs/how-to/go-beyond.md").read_text()
    name, config = re.search(r"`(\S+\.yaml)`:\n\n```yaml\n(.*?)```", page, re.S).groups()
    Path(name).parent.mkdir(parents=True)
    Path(name).write_text(config)
    run, tables, plot = map(shlex.split, re.findall(r"^ewsim (.*)", page, re.M))
    ewsim(*run, "scenarios=[{n:50,p:100}]")
    ewsim(*tables)
    ewsim(*plot)
    shown, found = (
        re.findall(r"\| (\d\.\d\d) \| (\d\.\d\d) \|$", text, re.M)
        for text in (page, Path("overlap/tables.md").read_text())
    )
    assert (len(found), found) == (3, shown[:3])
    assert Path("overlap.png").stat().st_size > 10_000
    assert_compiles("overlap")

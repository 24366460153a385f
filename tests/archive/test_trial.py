"""An archive's trial fails wherever a reader's run would, and learns what must be packed."""

import json
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from ewsim.archive import trial
from ewsim.archive.software import packages_for
from ewsim.records.current import read_current
from tests.helpers import ROOT, has_glmnet, needs_r

RUN = ["run", "study=custom", "process=plugins.flat", "reps=6", "out=out"]
TWELVE = f"scenario.n={list(range(20, 32))}"
ARCHIVE, PASSES = ["archive", "out", "a.zip"], "the archive gives its tables"


def write_method(body):
    lines = ["import os, pathlib, ewsim", "def mine(data, rng):", *(f"    {x}" for x in body)]
    Path("mine.py").write_text("\n".join([*lines, "    return ewsim.Region(0, 0, reach)\n"]))
    return "methods=[mine.mine]"


def packed(name):
    with zipfile.ZipFile("a.zip") as archive:
        return archive.read(name).decode()


@pytest.fixture
def install(folder, monkeypatch):
    """Put a package where pip would, as if from this origin (PEP 610)."""
    site = folder / "lib/site-packages"
    site.mkdir(parents=True)
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))

    def package(name, version, origin, files):
        about = f"{name}-{version}.dist-info"
        files[f"{about}/METADATA"] = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        if origin:
            files[f"{about}/direct_url.json"] = json.dumps(origin)
        files[f"{about}/RECORD"] = "".join(f"{file},,\n" for file in files)
        (site / about).mkdir()
        for file, text in files.items():
            (site / file).write_text(text)

    return package


def test_every_scenario_gets_a_call_or_the_trial_counts_the_others(ewsim, monkeypatch):
    ewsim(*RUN, TWELVE, "methods=[plugins.plain,plugins.first_response,ols]")
    usage, current = trial.Usage(), read_current(Path("out"))
    trial.chosen_calls(current, usage)
    assert (usage.pairs, usage.untried) == (24, 0)
    monkeypatch.setattr(trial, "SECONDS", 0)
    chosen = trial.chosen_calls(current, usage)
    assert len(chosen) == 15
    assert 14 <= usage.untried < 24


def test_only_a_package_with_no_other_origin_is_pinned(install):
    install("indexed", "1.0", None, {"indexed.py": ""})
    install("cloned", "1.0", {"url": "https://example.org/a", "vcs_info": {}}, {"cloned.py": ""})
    install("built", "2.1.0+cpu", None, {"built.so": ""})
    found = packages_for(["indexed", "cloned", "built"], [])
    assert found.pinned.keys() & {"indexed", "cloned", "built"} == {"indexed"}
    assert (list(found.packed), found.named) == (["cloned"], {"built": "2.1.0+cpu"})


@pytest.mark.slow
def test_a_file_that_one_scenario_of_twelve_reads(ewsim):
    Path("size27").write_text("3")
    method = write_method(["reach = float(open(f'size{data.n}').read()) if data.n == 27 else 1"])
    ewsim(*RUN, TWELVE, method)
    assert "not in the archive: size27" in ewsim(*ARCHIVE, code=1).err
    assert "every scenario" in ewsim(*ARCHIVE, "--add=size27").out


@pytest.mark.slow
def test_a_file_under_the_home_folder(ewsim, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder / "home"))
    Path("home").mkdir()
    Path("home/reach").write_text("3")
    ewsim(*RUN, write_method(["reach = float((pathlib.Path.home() / 'reach').read_text())"]))
    assert "No such file or directory: '~/reach'" in ewsim(*ARCHIVE, code=1).err


@pytest.mark.slow
def test_a_package_that_a_library_imports_late(ewsim):
    pd.DataFrame({"reach": [3]}).to_excel("t.xlsx", engine="openpyxl")
    body = ["import pandas", "reach = pandas.read_excel('t.xlsx').reach[0]"]
    ewsim(*RUN, write_method(body))
    assert PASSES in ewsim(*ARCHIVE, "--add=t.xlsx").out
    assert "\nopenpyxl==" in packed("requirements.txt")


@pytest.mark.slow
def test_packages_from_a_folder(ewsim, folder, install, monkeypatch):
    """One is installed, and one is editable and asks for its own version."""
    Path("src").mkdir()
    Path("src/edited.py").write_text(
        "from importlib.metadata import version\nREACH = float(version('edited'))\n"
    )
    monkeypatch.syspath_prepend(folder / "src")
    install("copied", "1.0", {"url": "file:///gone", "dir_info": {}}, {"copied.py": "REACH = 1"})
    install("edited", "2.5", {"url": (folder / "src").as_uri(), "dir_info": {"editable": True}}, {})
    ewsim(*RUN, write_method(["import copied, edited", "reach = copied.REACH + edited.REACH"]))
    assert "are packed: copied, edited" in ewsim(*ARCHIVE).err
    requirements = packed("requirements.txt")
    assert "./packages/copied-1.0-py3-none-any.whl" in requirements
    assert "copied==" not in requirements


@pytest.mark.slow
def test_variables_of_hydra(ewsim, monkeypatch):
    monkeypatch.setenv("TOKEN", "24680")
    method = write_method(["reach = len(os.environ['SHADE'] + os.environ['TOKEN'])"])
    keys = ["+hydra.job.env_set.SHADE=purple", "hydra.job.env_copy=[TOKEN]"]
    ewsim(*RUN, method, *keys)
    assert "would hold the values of SHADE from" in ewsim(*ARCHIVE, code=2).err
    assert not Path("a.zip").exists()
    ewsim(*ARCHIVE, "--with-variables")
    readme = packed("README.md")
    assert "variable TOKEN" in readme
    assert "purple" not in readme
    assert "24680" not in readme


@pytest.mark.slow
@pytest.mark.skipif(not has_glmnet(), reason="needs R with glmnet")
def test_an_r_package_that_the_method_loads_late(ewsim):
    shutil.copy(ROOT / "tests/cases/study/inside.R", ".")
    ewsim(*RUN, "methods=[inside.R]")
    assert "Your files in it: inside.R, plugins.py\n" in ewsim(*ARCHIVE).out
    assert "\nglmnet," in packed("r-packages.csv")


@needs_r
@pytest.mark.slow
def test_a_personal_r_profile(ewsim, folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder / "home"))
    Path("home").mkdir()
    Path("home/.Rprofile").write_text("options(contrasts = c('contr.sum', 'contr.poly'))\n")
    Path("mine.R").write_text(
        "method <- function(y, x, z, level)\n"
        "  list(estimate = coef(lm(y ~ factor(x > 0)))[2], lower = -9, upper = 9)\n"
    )
    ewsim(*RUN, "methods=[mine.R]")
    assert ".Rprofile here" in ewsim(*ARCHIVE, code=1).err


@pytest.mark.slow
def test_no_index_is_claimed_for_a_package_of_unknown_origin(ewsim, install):
    """pip notes no origin for a wheel from --no-index --find-links either."""
    install("private", "1.0", None, {"private.py": "REACH = 1"})
    ewsim(*RUN, write_method(["import private", "reach = private.REACH"]))
    assert "for private. ewsim cannot tell whether yours came from one" in ewsim(*ARCHIVE).err
    assert "It is not known that the authors had them from one" in packed("README.md")

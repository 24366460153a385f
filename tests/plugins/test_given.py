"""A method or process gets its data and settings as they were meant, in every call."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from ewsim import Data, InputError, infer, load, load_records
from ewsim.plugins.r_method import RMethod
from tests.helpers import ROOT, has_glmnet, needs_r, summary

RUN = ["run", "study=custom", "reps=6", "out=out"]
ECHO = "list(estimate = 0, lower = -1, upper = 1, tuning = list({}))"


@pytest.fixture(autouse=True)
def _cases(folder):
    shutil.copytree(ROOT / "tests/cases/study", folder, dirs_exist_ok=True)


def lengths():
    records = load_records("out")
    return set(records["upper"] - records["lower"])


@pytest.mark.parametrize("text", ["off", "no", "'false'", "F"])
def test_a_switch_takes_no_text(ewsim, text):
    words = [*RUN, "process=given.switched", "methods=[given.growing]"]
    for key in ("scenario.fanning", "method.growing.doubled"):
        assert "true or false" in ewsim(*words, f"{key}={text}", code=2).err.lower()


def test_nor_do_those_of_infer_and_of_data():
    x = np.random.default_rng(0).normal(size=(20, 3))
    with pytest.raises(InputError, match="drop_missing"):
        infer(x[:, 1:], x[:, 0], 0, drop_missing="no")
    with pytest.raises(InputError, match="doubled"):
        infer(x[:, 1:], x[:, 0], 0, method="given.growing", doubled="no")
    with pytest.raises(InputError, match="centred"):
        Data(x[:, 0], x[:, 1:], centred="no")


def test_a_process_cannot_change_its_factors(ewsim):
    ewsim(*RUN, "process=given.padded", "scenario.gamma=[[1,1],[2,2]]", "methods=[given.columns]")
    assert lengths() == {3}
    assert set(summary("out")["gamma"]) == {"[1, 1]", "[2, 2]"}
    assert len(load("out").summary_with(size=lambda records: len(records["gamma"][0]))) == 6
    ewsim("replay", "out", "gamma=[2,2]", "rep=0")
    ewsim("verify", "out")


@pytest.mark.parametrize("name", ["growing", "Growing"])
def test_a_method_cannot_change_its_settings(ewsim, name):
    ewsim(*RUN, "process=toys.small", f"methods=[given.{name}]", f"method.{name}.widths=[1,1]")
    assert lengths() == {3}


@pytest.mark.parametrize("factor", ["q", "rho", "dist"])
def test_a_text_factor_at_whose_value_every_call_fails(ewsim, factor):
    Path("texts.py").write_text(
        "from toys import Data, Truth, exact\n"
        f"def process(rng, {factor}='few'):\n"
        f"    z = rng.normal(size=(20, 3 + len({factor})))\n"
        "    return Data(z[:, 0], z[:, 2:], z[:, 1]), Truth(0)\n"
        "def picky(data, rng):\n"
        "    return exact(data, rng) if data.p == 4 else 1 / 0\n"
    )
    keys = ["process=texts.process", "methods=[texts.picky]", f"scenario.{factor}=[few,many]"]
    assert "6 calls failed" in ewsim(*RUN, *keys).err
    ewsim("tables", "out")
    assert "many" in Path("out/tables.md").read_text()


@pytest.mark.workers
def test_a_module_that_is_edited_before_its_first_use_stops_the_run(ewsim):
    Path("late.py").write_text("REACH = 1\n")
    Path("mine.py").write_text(
        "import pathlib, ewsim\n"
        "def mine(data, rng):\n"
        "    pathlib.Path('late.py').write_text('REACH = 22')\n"
        "    import late\n"
        "    return ewsim.Region(0, 0, late.REACH)\n"
    )
    assert "edited" in ewsim(*RUN, "process=toys.small", "methods=[mine.mine]", code=2).err


def echoed(arguments, body, **settings):
    Path("echo.R").write_text(f"method <- function({arguments}) {ECHO.format(body)}\n")
    data = Data(np.full(12, 1.0), np.full((12, 2), 3.0), np.full(12, 2.0), level=0.9)
    return RMethod("echo.R")(data, np.random.default_rng(0), **settings)[0].tuning


@needs_r
def test_a_setting_in_r_matches_no_part_of_a_name():
    body = "level = level, width = width, others = names(list(...))"
    found = echoed("y, x, z, level, width = 5, ...", body, l=0.5, w=2)
    assert found == {"level": 0.9, "width": 5, "others": ["l", "w"]}


@needs_r
@pytest.mark.slow
def test_the_cases_in_r(ewsim):
    Path("y_first.R").write_text(Path("x_first.R").read_text().replace("(x, y,", "(y, x,"))
    Path("named.R").write_text(
        Path("shrink.R").read_text().replace("l = 0", "penalty = 0").replace("+ l)", "+ penalty)")
    )
    methods = "methods=[x_first.R,y_first.R,shrink.R,named.R]"
    ewsim(*RUN, "process=toys.small", methods, "method.shrink.l=0.5", "method.named.penalty=0.5")
    ends = load_records("out").set_index(["method", "rep"])[["lower", "upper"]].sort_index()
    assert_frame_equal(ends.loc["x_first"], ends.loc["y_first"])
    assert_frame_equal(ends.loc["shrink"], ends.loc["named"])
    assert "two answers" in ewsim("check", "lazy.R", code=1).err


@needs_r
def test_a_helper_that_r_sources_during_a_run_may_not_change(ewsim):
    Path("helper.R").write_text("reach <- 1\n")
    Path("mine.R").write_text(
        "method <- function(y, x, z, level) {\n"
        "  source('helper.R'); writeLines('reach <- 2', 'helper.R')\n"
        "  list(estimate = 0, lower = 0, upper = reach)\n}\n"
    )
    assert "helper.R" in ewsim(*RUN, "process=toys.small", "methods=[mine.R]", code=2).err


@pytest.mark.skipif(not has_glmnet(), reason="needs R with glmnet")
@pytest.mark.slow
def test_an_installed_r_package_is_not_the_users_code(folder, monkeypatch):
    Path("mine.R").write_text("library(glmnet)\n" + Path("x_first.R").read_text())
    plain = RMethod("mine.R").provenance
    assert plain.files == (folder / "mine.R",)
    Path("profile").write_text("suppressMessages(library(Matrix))\n")
    monkeypatch.setenv("R_PROFILE_USER", str(folder / "profile"))
    assert RMethod("mine.R").provenance.fingerprint == plain.fingerprint


@pytest.mark.parametrize("values", ["[false]", "[false,true]"])
def test_a_switch_takes_no_list_of_its_values(ewsim, values):
    keys = ["process=toys.small", "methods=[given.growing]", f"method.growing.doubled={values}"]
    assert "not a list" in ewsim(*RUN, *keys, code=2).err


@needs_r
@pytest.mark.parametrize("arguments", ["x, y, z, level", "Level, Z, width = 1, X, Y, ..."])
def test_arguments_in_r_go_by_name(arguments):
    names = {name.lower(): name for name in arguments.split(", ")}
    body = ", ".join(f"{role} = {names[role]}[1]" for role in ("y", "x", "z", "level"))
    assert echoed(arguments, body) == {"y": 1, "x": 2, "z": 3, "level": 0.9}


@needs_r
@pytest.mark.parametrize(
    ("arguments", "flaw"),
    [
        ("outcome, d, controls, confidence", "there is no y"),
        ("y, x, d, level", "there is no z"),
        ("y, x, z, alpha = 0.05", "there is no level"),
        ("y, x, z, level = 0.05", "level has the default 0.05"),
        ("y, x, z, level = 95", "level has the default 95"),
        ("y, x, X, z, level", "x and X are both x"),
    ],
)
def test_any_other_signature_is_refused(arguments, flaw):
    with pytest.raises(InputError, match=rf"{flaw}.*Write function\(y, x, z, level\)"):
        echoed(arguments, "a = 1")

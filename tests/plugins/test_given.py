"""A method or process gets its data and settings as they were meant, in every call."""

import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from ewsim.plugins.resetting import with_resetting
from pandas.testing import assert_frame_equal

from ewsim import Data, InputError, Region, infer, load, load_records, run
from ewsim.plugins.r_method import RMethod
from ewsim.settings import parameters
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


class Adjusting:
    __slots__ = ("is_ready", "reach")

    def __init__(self, reach=1.0):
        self.reach, self.is_ready = reach, False

    def __call__(self, data, rng):
        if not self.is_ready:
            self.reach, self.is_ready = 2 * self.reach, True
        return self.reach


def remembering(data, rng, widths=[1], _calls=[]):  # noqa: B006
    widths.append(1)
    _calls.append(1)
    return len(widths), len(_calls)


def test_all_is_put_back_with_a_setting_but_a_private_default():
    adjusting = with_resetting(Adjusting(), {}, parameters(Adjusting))
    assert [adjusting(None, None) for _ in range(3)] == [2, 2, 2]
    method = with_resetting(remembering, {}, parameters(remembering, skip=2))
    assert [method(None, None) for _ in range(2)] == [(2, 1), (2, 2)]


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
@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("x, y, z, level", "y x z level"),
        ("level, z, width = 1, x, y, ...", "y x z level"),
        ("outcome, d, controls, confidence", "outcome d controls confidence"),
        ("d, y, x, level", "y d x level"),
        ("x, outcome, z, level", "outcome x z level"),
    ],
)
def test_arguments_in_r_go_by_name_and_otherwise_by_position(arguments, names):
    body = ", ".join(f"{key} = {name}[1]" for key, name in zip("abcd", names.split(), strict=True))
    assert echoed(arguments, body) == {"a": 1, "b": 2, "c": 3, "d": 0.9}


@needs_r
def test_a_setting_in_the_place_of_the_level_gets_a_warning(capsys):
    echoed("y, x, z, confidence = 0.95", "a = 1")
    assert capsys.readouterr().err == ""
    echoed("y, x, z, alpha = 0.05", "a = 1")
    assert "the argument alpha gets level" in capsys.readouterr().err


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


def overwriting(data, rng, ends=np.zeros(2)):  # noqa: B008
    ends[:] = -1, 2
    return Region(0, ends[:1], ends[1:])


def test_an_answer_that_holds_a_setting_keeps_its_numbers():
    region = with_resetting(overwriting, {}, parameters(overwriting, skip=2))(None, None)
    assert (region.lower, region.upper) == (-1, 2)
    assert not overwriting.__defaults__[0].any()


class Keeping:
    def __init__(self, widths=(1,)):
        self._widths = defaultdict(list, own=list(widths))

    def __call__(self, data, rng):
        self._widths["own"].append(1)
        return Region(0.5, 0, len(self._widths["own"]))


@pytest.mark.parametrize("method", [Keeping, Keeping([1]), Keeping([1]).__call__])
def test_a_setting_is_put_back_however_an_object_holds_it(method):
    records = run(study="custom", process="toys.small", methods=[method], reps=4).records
    assert set(records["upper"]) == {2}


@pytest.mark.parametrize("values", ["[false]", "[false,true]"])
def test_a_switch_takes_no_list_of_its_values(ewsim, values):
    keys = ["process=toys.small", "methods=[given.growing]", f"method.growing.doubled={values}"]
    assert "not a list" in ewsim(*RUN, *keys, code=2).err


@needs_r
def test_a_treatment_that_gets_the_controls_gets_a_warning(capsys):
    echoed("y, x, d, level", "a = 1")
    assert "the argument d gets z" in capsys.readouterr().err


class Loading:
    def __init__(self, table="table.txt"):
        self._table = None

    def __call__(self, data, rng):
        if self._table is None:
            self._table = [1]
        return self._table


def test_a_cache_that_is_named_like_a_setting_is_left_alone():
    method = with_resetting(Loading(), {}, parameters(Loading))
    assert method(None, None) is method(None, None)

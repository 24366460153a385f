"""The walk-through of docs/how-to/add-a-method.md."""

import random
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from ewsim import InputError, Region, check_method
from tests import user_plugins as plugins
from tests.helpers import ROOT, SMALL, summary, summary_text

PAGE = (ROOT / "docs/how-to/add-a-method.md").read_text()


@pytest.mark.parametrize("name", ["post_lasso.py", "toeplitz.py", "lasso_refit.R"])
def test_the_page_names_each_example(name):
    code = (ROOT / "examples" / name).read_text()
    assert f"`{name}`" in PAGE
    assert len(code.splitlines()) <= 25


@pytest.mark.slow
def test_the_pages_commands_run(ewsim, folder):
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    for line in re.findall(r"^ewsim (.*)", PAGE.replace("\\\n", " "), re.M):
        words = shlex.split(line)
        ewsim(*words, *["reps=2"] * (words[0] == "run"))
    for name in ("tables/table_1.md", "report.html"):
        assert "double_selection" in Path("outputs/table_1", name).read_text()
    assert set(summary("outputs/table_1")["method"]) >= {"double_selection", "strict", "EW_I"}
    assert set(summary("outputs/toeplitz")["decay"]) == {0, 0.5, 0.9}
    assert not summary("outputs/toeplitz")["failed"].any()


@pytest.mark.slow
def test_a_new_or_changed_method_is_computed_alone(ewsim):
    run = ["run", *SMALL, "reps=3", "out=out"]
    both = [*run, "methods=[ls,mine.method]"]
    Path("mine.py").write_text("from helper import method\n")

    def lengths(*more, width):
        Path("helper.py").write_text(
            "from ewsim import Region\n"
            f"def method(data, rng, extra=0.0): return Region(0, 0, {width} + extra)\n"
        )
        for name in ("mine", "helper"):
            sys.modules.pop(name, None)
        ran = ewsim(*both, *more)
        row = summary("out").query("method == 'method' and metric == 'length'")
        return "0 of 3 calls" in ran.err, row["value"].item(), row["reps"].item()

    ewsim(*run, "methods=[ls]")
    assert lengths(width=1) == (True, 1, 3)
    first = summary_text("out")
    assert lengths(width=2) == (True, 2, 3)
    assert lengths("method.method.extra=5", width=2) == (True, 7, 3)
    assert lengths(width=1) == (False, 1, 3)
    assert summary_text("out") == first


def test_a_built_in_method_under_another_name_keeps_its_own_rows(ewsim):
    renamed = ["method.hot._target_=ew", "method.hot.alphas=50"]
    ewsim("run", *SMALL, "reps=2", "methods=[ew,hot]", *renamed, "out=out")
    assert {"EW_I", "hot: EW_I"} <= set(summary("out")["method"])


@pytest.mark.slow
@pytest.mark.figures
def test_a_sweep_ends_with_one_summary_and_plots_along_its_factors(ewsim):
    sweep = ["scenario.rho=0,0.5,0.9", "scenario.n=40,50", "method.plain.width=1,2"]
    ewsim("run", "-m", *SMALL, *sweep, "methods=[ls,plugins.plain]", "reps=3", "out=out")
    table = summary("out")
    assert len(table) == 3 * 2 * 2 * 2 * 2
    assert table["table"].isna().all()
    lengths = table.query("method == 'plain' and metric == 'length'")
    assert (lengths["value"] == 2 * lengths["method.plain.width"]).all()
    assert all(Path(f"out/figures/sweep_beta_{name}.pdf").exists() for name in ("rho", "n"))
    assert "agree with the paper" not in Path("out/report.html").read_text()


CALLS = []


def stateful(data, rng):
    CALLS.append(1)
    return plugins.plain(data, rng, len(CALLS))


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (plugins.vandal, "changed data.y"),
        (stateful, "two answers"),
        (lambda data, rng: plugins.plain(data, np.random.default_rng()), "two answers"),
        (lambda data, rng: Region(0, -1, 1), r"q = 3, the estimate has shape \(1,\).*max_q"),
        (lambda data, rng: Region(0, 1, -1), "lower end is above"),
        (lambda data, rng: [plugins.plain(data, rng)] * 2, "same label"),
        (lambda data, rng: 1 / 0, "raised ZeroDivisionError"),
    ],
)
def test_the_contract_check_names_each_breach(method, cause):
    with pytest.raises(InputError, match=cause):
        check_method(method)


def test_a_users_method_may_have_the_name_of_a_later_built_in_one(ewsim):
    named = [
        "method.ols._target_=plugins.plain",
        "method.ols.width=2",
        "method.theirs._target_=ols",
    ]
    ewsim("run", *SMALL, "reps=2", "methods=[ols,theirs]", *named, "out=out")
    lengths = summary("out").query("metric == 'length'").set_index("method")["value"]
    assert lengths["ols"] == 4 != lengths["OLS"]


def test_the_check_allows_the_global_generators_that_a_study_seeds():
    def like_doubleml(data, rng):
        return plugins.global_noise(data, rng)

    like_doubleml.max_q, before = 1, random.getstate()
    check_method(like_doubleml)
    assert random.getstate() == before


def test_the_check_fails_a_region_that_shrinks_and_mentions_one_that_ignores_the_level(capsys):
    with pytest.raises(InputError, match=r"larger at the level 0\.8 than at 0\.95"):
        check_method(lambda data, rng: plugins.plain(data, rng, 1 - data.level))
    check_method(plugins.plain)
    assert "the same at the levels 0.8 and 0.95" in capsys.readouterr().err

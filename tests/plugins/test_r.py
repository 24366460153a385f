"""Methods in R."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ewsim as api
from tests.helpers import (
    COMMAND,
    ROOT,
    SMALL,
    assert_walked_through,
    has_glmnet,
    needs_r,
    start,
    summary,
    walk_through,
)

RUN = ["run", *SMALL, "jobs=1", "out=out"]
IN_R = """
method <- function(y, x, z, level, first.columns = 3, lambda = c(1, 2), ...) {
  fit <- lm(y ~ x + z[, 1:first.columns])
  coefs <- 1 + seq_len(ncol(x))
  se <- sqrt(diag(vcov(fit)))[coefs]
  lapply(lambda, function(each) list(
    estimate = coef(fit)[coefs], se = se, label = paste0("é", each),
    lower = coef(fit)[coefs] - each * level * se, upper = coef(fit)[coefs] + each * level * se
  ))
}
"""
IN_PYTHON = """
import numpy as np
from ewsim import Region
def same(data, rng):
    design = np.column_stack([data.x, data.z[:, :2], np.ones(data.n)])
    coef, (rss,), *_ = np.linalg.lstsq(design, data.y)
    se = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * rss / (data.n - len(coef)))[: data.q]
    coef, reach = coef[: data.q], data.level * se
    return [Region(coef, coef - k * reach, coef + k * reach, se, f"é{k}") for k in (2, 3)]
"""
INTERVAL = "list(estimate = 0, lower = -1, upper = 1)"


def write(body, name="mine.R"):
    Path(name).write_text(f"method <- function(y, x, z, level, ...) {{ {body} }}\n")


@needs_r
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.slow
def test_the_same_estimator_in_r_and_in_python(folder, jobs):
    Path("mine.R").write_text(IN_R)
    Path("twin.py").write_text(IN_PYTHON)
    keys = {"study": "beta", "scenario": {"q": [1, 3], "p": 20}, "reps": 12, "jobs": jobs}
    settings = {"mine": {"first_columns": 2, "lambda": [2, 3]}}
    ours, theirs = (
        api.run(**keys, methods="mine.R", method=settings),
        api.run(**keys, methods="twin.same"),
    )
    assert len(ours.summary) == 6
    for name in ("summary", "performance"):
        assert_frame_equal(getattr(ours, name), getattr(theirs, name), rtol=0, atol=1e-9)


@needs_r
@pytest.mark.slow
def test_numbers_pass_exactly_and_r_is_seeded_by_the_replication(ewsim):
    write(
        "list(estimate = runif(1), lower = -1, upper = 1, tuning = list(z = z[2, 3], pid = "
        "Sys.getpid()))"
    )
    Path("twin.py").write_text(
        "from ewsim import Region\n"
        "def twin(data, rng): return Region(0, -1, 1, tuning={'z': data.z[1, 2]})\n"
    )
    ewsim(*RUN, "methods=[mine.R,twin.twin]", "reps=4")
    records = api.load_records("out").set_index("method")
    ours, theirs = (list(map(json.loads, records.loc[name, "tuning"])) for name in ("mine", "twin"))
    assert [each["z"] for each in ours] == [each["z"] for each in theirs]
    assert len({each["pid"] for each in ours}) == 1
    assert records.loc["mine", "estimate"].nunique() == 4
    assert "8 sampled calls" in ewsim("verify", "out").out


@pytest.mark.slow
@needs_r
@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("stop('no luck')", "RError: no luck"),
        ("quit(status = 3)", "R ended (exit code 3)"),
        ("tools::pskill(Sys.getpid(), tools::SIGKILL)", "R ended (signal 9"),
        ("Sys.sleep(600)", "Timeout"),
        ("return(list(estimate = NA, lower = 0, upper = 1))", "the estimate is NaN"),
        ("return(c(0, 1))", "must return list(estimate="),
        ("return(list(estimate = 0, lower = 0, upper = 1, lable = 'a'))", "did you mean 'label'"),
    ],
)
def test_a_fault_costs_one_call(ewsim, fault, error):
    write(f"if (y[1] > 0) {fault}; {INTERVAL}")
    limit = "timeout=2" if error == "Timeout" else "timeout=null"
    assert error in ewsim(*RUN, "methods=[mine.R,plugins.first_response]", "reps=4", limit).err
    records = api.load_records("out").set_index("method")
    doomed = list(records.loc["first_response", "estimate"] > 0)
    assert list(records.loc["mine", "error"].notna()) == doomed
    assert 0 < sum(doomed) < 4


@pytest.mark.slow
@needs_r
def test_warnings_printing_replay_and_edits(ewsim):
    run = [*RUN, "methods=[mine.R]", "reps=4"]
    write(f"warning('take care'); cat('hello\\n'); if (y[1] > 0) log(-1:1, 'e'); {INTERVAL}")
    assert "4 x mine: RWarning: take care" in ewsim(*run).err
    assert api.load("out").printed.count("hello") == 4
    with pytest.warns(UserWarning, match="take care"):
        traceback = ewsim("replay", "out", code=1).err
    assert re.search(
        r"non-numeric argument.*R's calls:\s+method\(y = y, x = x, z = z, level", traceback, re.S
    )
    Path("mine.R").write_text(f"# a comment\n{Path('mine.R').read_text()}")
    assert "Nothing to compute" in ewsim(*run).out
    write(INTERVAL.replace("-1", "-2"))
    assert "mine has been edited" in ewsim(*run).err


@needs_r
def test_check_and_fit(ewsim):
    Path("a b").mkdir()
    Path("a b/mine.R").write_text(IN_R)
    assert "honours the contract" in ewsim("check", "a b/mine.R").out
    fit = ["fit", ROOT / "examples/trial.csv", "--response=y", "--of=dose", "--method=a b/mine.R"]
    (row,) = json.loads(ewsim(*fit, "--set=lambda=2", "--json").out)
    trial = pd.read_csv(ROOT / "examples/trial.csv").iloc[:, :6].assign(one=1)
    coef = np.linalg.lstsq(trial[["dose", "age", "gene1", "gene2", "one"]], trial["y"])[0]
    assert row["estimate"] == pytest.approx(coef[0])
    write(
        f"count <<- get0('count', ifnotfound = 0) + 1; modifyList({INTERVAL}, list(upper = count))"
    )
    assert "two answers" in ewsim("check", "mine.R", code=1).err


@needs_r
@pytest.mark.slow
def test_the_variances_and_clusters(ewsim):
    Path("mine.R").write_text(
        "targets <- c('beta', 'noise_variance')\n"
        "method <- function(y, x, z, level, clusters, ...)\n"
        "  list(estimate = ncol(x), lower = 0, upper = max(clusters, 1))\n"
    )
    ewsim("run", "study=variance", "methods=[mine.R]", "reps=1", "out=a")
    assert api.load_records("a")[["target", "estimate"]].to_numpy().tolist() == [
        ["noise_variance", 0]
    ]
    ewsim("run", "study=clustered", "methods=[mine.R]", "reps=1", "out=b")
    lengths = summary("b").query("metric == 'length'")
    assert lengths["value"].tolist() == lengths["clusters"].tolist()


@pytest.mark.slow
@needs_r
@pytest.mark.parametrize(
    ("code", "words", "message"),
    [
        ("method <- function(y, x, z, level) {", [], "unexpected end of input"),
        ("library(nowhere)", [], "there is no package called"),
        ("other <- 1", [], "defines no function `method`"),
        ("method <- function(y, x) 1", [], "there is no z"),
        ("method <- function(y, x, z, level, k) 1", [], "method.mine.k needs a value"),
        (IN_R, ["method.mine.lamda=1"], "did you mean 'method.mine.lambda'"),
        ("", ["methods=[missing.R]"], "there is no file missing.R"),
    ],
    ids=range(7),
)
def test_a_flawed_file_is_refused_before_any_work(ewsim, code, words, message):
    Path("mine.R").write_text(code)
    assert message in ewsim(*RUN, "methods=[mine.R]", *words, code=2).err
    assert not Path("out").exists()


def test_without_r_the_message_says_how_to_install_it(folder):
    write(INTERVAL)
    command = [*COMMAND, "check", "mine.R"]
    ran = subprocess.run(command, env=os.environ | {"PATH": ""}, capture_output=True, text=True)
    assert ran.returncode == 2
    assert "apt install r-base-core" in ran.stderr


def test_a_python_function_may_be_named_r(ewsim):
    Path("mine.py").write_text("from plugins import plain as R\n")
    assert "honours the contract" in ewsim("check", "mine.R").out


@pytest.mark.slow
def test_the_manuals_walk_through(ewsim, folder):
    """With two replications. `make test-install` runs it with twenty."""
    if not (has_glmnet() and shutil.which("pdflatex")):
        pytest.skip("needs R with glmnet, and pdflatex")
    for program, *words in walk_through(reps=2):
        if program == "ewsim":
            ewsim(*words)
        else:
            subprocess.run([program, *words], stdin=subprocess.DEVNULL, check=True)
    assert_walked_through()


@pytest.mark.slow
@needs_r
def test_infers_workers_follow_an_edit_to_the_file(folder):
    rng = np.random.default_rng(0)
    x, y, ends = rng.standard_normal((20, 8)), rng.standard_normal(20), []
    for end in (1, 2):
        (folder / "edited.R").write_text(
            f"method <- function(y, x, z, level) list(estimate = 0, lower = 0, upper = {end})"
        )
        ends.append(api.infer(x, y, "all", method="edited.R", jobs=2).table["upper"])
    np.testing.assert_allclose(ends[1], 2 * ends[0])


@pytest.mark.slow
@needs_r
def test_each_method_gives_what_it_gives_in_a_fresh_session(ewsim):
    interval = "list(estimate = 0, lower = -reach(), upper = reach())"
    for name, reach in (("narrow", 1), ("wide", 3)):
        Path(f"{name}_helpers.R").write_text("reach <- function() size\n")
        Path(f"{name}.R").write_text(
            f"size <- {reach}; source('{name}_helpers.R'); file <- c <- quit <- stop\n"
            f"method <- function(y, x, z, level) {interval}\n"
        )
    Path("classy.R").write_text(
        "confint.own <- function(object, ...) 7\n"
        "reach <- function() sapply(list(structure(1, class = 'own')), confint)\n"
        f"method <- function(y, x, z, level) {interval}\n"
    )
    Path("drawn.R").write_text(
        'RNGkind("L\'Ecuyer-CMRG"); first <- runif(1)\n'
        "reach <- function() { stopifnot(RNGkind()[1] != 'Mersenne-Twister'); first }\n"
        f"method <- function(y, x, z, level) {interval}\n"
    )
    ewsim(*RUN, "methods=[narrow.R,wide.R,classy.R,drawn.R]", "reps=2")
    lengths = summary("out").query("metric == 'length'").set_index("method")["value"]
    assert lengths[["narrow", "wide", "classy"]].tolist() == [2, 6, 14]
    plain = "set.seed(1); source('drawn.R'); cat(format(2 * first, digits = 12))"
    assert lengths["drawn"] == pytest.approx(
        float(subprocess.check_output(["Rscript", "-e", plain]))
    )


@needs_r
def test_a_row_in_r_fails_alone(ewsim):
    write(
        f"list(good = {INTERVAL}, empty = NULL, texts = modifyList({INTERVAL}, list(upper = 'a')))"
    )
    ewsim(*RUN, "methods=[mine.R]", "reps=2")
    failed = summary("out").groupby("method")["failed"].first()
    assert failed.to_dict() == {"good": 0, "empty": 2, "texts": 2}


@needs_r
def test_a_p_value_never_contradicts_its_interval(ewsim):
    fit = ["fit", ROOT / "examples/trial.csv", "--response=y", "--of=dose", "--method=mine.R"]
    answer = (
        "list(estimate = 2.5, lower = 2.5 - qt(0.975, 3), upper = 2.5 + qt(0.975, 3), se = 1{})"
    )
    write(answer.format(""))
    without = ewsim(*fit, "--json")
    assert json.loads(without.out)[0]["p_value"] is None
    assert "must return its dof" in without.err
    write(answer.format(", dof = 3"))
    assert json.loads(ewsim(*fit, "--json").out)[0]["p_value"] == pytest.approx(0.0877, abs=1e-4)


@pytest.mark.slow
@needs_r
def test_the_c_locale_copes_with_accents(folder):
    home = folder / "étude"
    home.mkdir()
    (home / "longueur.R").write_text(
        'method <- function(y, x, z, level, word = "")\n'
        "  list(estimate = 0, lower = 0, upper = nchar(word), label = word)\n"
    )
    words = [
        "run",
        *SMALL,
        "methods=[longueur.R]",
        "method.longueur.word='été'",
        "reps=2",
        "out=out",
    ]
    run = start(*words, cwd=home, env=os.environ | {"LC_ALL": "C"})
    assert run.wait() == 0, run.stderr.read()
    rows = summary(home / "out").query("metric == 'length'")
    assert rows[["method", "value"]].to_numpy().tolist() == [["été", 3]]

"""The sentences that end a result, and the width of its table."""

import numpy as np
import pandas as pd
import pytest

from ewsim import Inference, Region, infer
from ewsim.fitting.rows import COLUMNS
from tests.helpers import ROOT

ROW = {"name": "x", "method": "EW_joint", "estimate": 2.0, "se": 0.5, "lower": 1.0, "upper": 3.0}
ROW |= {"p_value": 1.2345e-10, "rests_on": "sparsity", "robustness": 0.012345}


def printed(*changes, clusters=None):
    table = pd.DataFrame([ROW | each for each in changes], columns=COLUMNS)
    return str(Inference(table, "beta", 0.95, 50, 99, clusters))


def ending(*changes, **options):
    return " ".join(printed(*changes, **options).split("\n\n")[-1].split())


def second(lower, upper):
    return {"lower_without_sparsity": lower, "upper_without_sparsity": upper}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (second(0.5, 4), "It agrees"),
        (second(-1, 4) | {"lower": -0.5}, "It agrees"),
        (second(-1, 4), "For 'x', the interval excludes 0 only if few columns confound"),
        (second(0.1, 0.9), "For 'x', the interval without sparsity excludes the estimate"),
        (second(-3, -1), "For 'x', the interval without sparsity excludes the estimate"),
        (second(0.5, 4) | {"lower": -0.5}, "For 'x', only the interval without sparsity excludes"),
    ],
)
def test_whether_the_second_interval_agrees(row, words):
    text, agrees = ending(row), words == "It agrees"
    assert words in text
    assert "assumes that few columns matter" in text
    assert text.startswith("Report the interval of EW_joint") == agrees
    assert text.count("report both") == (not agrees)
    assert 'use method="ew_mixed"' in text


def test_what_does_not_apply_is_left_out():
    assert "ew_mixed" in ending({})
    assert "ew_mixed" not in ending({}, clusters=20)
    few = printed({"rests_on": "least squares", "robustness": np.nan})
    assert "EW_joint = OLS means" in few
    assert "without sparsity" not in few
    assert "robustness" not in few
    assert "OLS" not in printed({})


def test_several_methods_are_named_with_their_assumptions():
    text = ending({}, {"method": "DML"}, {"method": "mine", "rests_on": "symmetry"})
    assert "EW_joint and DML assume that few columns matter. mine assumes symmetry." in text


def test_nothing_is_claimed_for_a_method_that_declares_no_assumption():
    def mine(data, rng):
        return Region.wald(1, 1, data.level)

    x = np.random.default_rng(0).normal(size=(30, 4))
    assert str(infer(x[:, 1:], x[:, 0], 0, method=mine)).endswith("Report the interval of mine.")
    assert "few columns matter" in str(infer(x[:, 1:], x[:, 0], 0, method="double_selection"))


def test_the_table_is_at_most_100_characters_wide():
    tiny = {"estimate": -1.2345e-5, "se": 1.2345e-5, "lower": -3.4567e-5, "upper": -1.2345e-6}
    text = printed(tiny | second(-4.5678e-5, -1.2345e-7) | {"name": "ten_letter"})
    assert "-4.568e-05" in text
    assert max(map(len, text.splitlines())) <= 100


def test_the_command_names_its_own_options(ewsim):
    pd.read_csv(ROOT / "examples/trial.csv").iloc[:, :6].to_csv("few.csv", index=False)
    fit = ["fit", "few.csv", "--response=y", "--of=dose"]
    assert "--set least_squares=never" in ewsim(*fit).out
    assert "use --method ew_mixed" in ewsim(*fit, "--set", "least_squares=never").out

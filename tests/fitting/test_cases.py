"""Small synthetic files that are easy to get wrong. The right values are statsmodels'."""

import json

import pandas as pd
import pytest

from ewsim import infer
from tests.helpers import ROOT

CASES = ROOT / "tests/cases"


@pytest.fixture
def fit(ewsim):
    def command(name, *words, code=0):
        of = [] if "--of" in words else ["--of", "x"]
        ran = ewsim("fit", CASES / name, "--response", "y", *of, *words, "--json", code=code)
        ran.rows = [] if code else json.loads(ran.out)
        return ran

    return command


@pytest.mark.parametrize(
    ("words", "estimate", "classical_se"),
    [
        ("bool_confounder.csv", 0.008, 0.111),
        ("bool_confounder.parquet", 0.008, 0.111),
        ("get_dummies_saved.csv", -0.046, 0.102),
        ("factor_confounder.csv", -0.046, 0.102),
        ("factor_as_codes.csv --factor site", -0.046, 0.102),
        ("fixed_effects_100.csv", 0.061, 0.053),
        ("three_strong_columns.csv", 10.114, 0.124),
    ],
)
def test_the_default_gives_least_squares(fit, words, estimate, classical_se):
    (default,) = fit(*words.split()).rows
    (classical,) = fit(*words.split(), "--method=ols", "--set=errors=classical").rows
    assert default["estimate"] == pytest.approx(estimate, abs=6e-4)
    assert classical["se"] == pytest.approx(classical_se, abs=6e-4)
    assert default["se"] == pytest.approx(classical_se, rel=0.25)


def test_unequal_variances(fit):
    (default,) = fit("heteroskedastic.csv").rows
    (hc1,) = fit("heteroskedastic.csv", "--method=ols", "--set=errors=hc1").rows
    assert default["estimate"] == pytest.approx(-1.357, abs=6e-4)
    assert hc1["se"] == pytest.approx(0.68, abs=5e-3)
    assert default["se"] == pytest.approx(0.68, rel=0.05)


def test_a_treatment_in_words(fit):
    table = pd.read_csv(CASES / "text_treatment.csv")
    (row,) = fit("text_treatment.csv").rows
    assert row["name"] == "x: treated vs control"
    coded = infer(table.assign(x=table["x"] == "treated"), "y", "x")
    assert row["estimate"] == pytest.approx(coded.params.item())


def test_ew_with_every_column_needed(fit):
    for row in fit("three_strong_columns.csv", "--method=ew").rows:
        assert (row["estimate"], row["se"]) == pytest.approx((10.114, 0.124), abs=1e-3)


@pytest.mark.parametrize("method", ["dml", "ew_joint"])
def test_one_carrier(fit, method):
    ran = fit("rare_dummy.csv", "--of", "mutation", "--method", method)
    assert "do not rely on their intervals: 'mutation' (1)" in ran.err
    if method == "ew_joint":
        assert (ran.rows[0]["estimate"], ran.rows[0]["se"]) == pytest.approx((-1.39, 1.31), abs=0.1)


@pytest.mark.parametrize("method", ["dml", "dla", "silm", "ew_joint"])
def test_a_dummy_trap(fit, method):
    refused = fit("dummy_trap_wide.csv", "--of", "arm_c", "--method", method, code=2)
    assert "'arm_c' is determined exactly by 'arm_a', 'arm_b'," in refused.err


def test_a_response_that_other_columns_determine(fit):
    assert "'y' is determined exactly by 'y_copy'," in fit("response_copied.csv", code=2).err
    assert "'y' is determined exactly by 'z1', 'z2'," in fit("response_is_sum_nan.csv", code=2).err


def test_other_forms_of_one_table(fit):
    assert "(--transpose)" in fit("genes_in_rows.csv", code=2).err
    (expected,) = fit("base.csv").rows
    controls = expected.pop("controls")
    for words in (["genes_in_rows.csv", "--transpose"], ["base.csv.gz"], ["base.dta"]):
        (row,) = fit(*words).rows
        assert row.pop("controls") == controls
        assert row == pytest.approx(expected)


def test_a_boolean_mask():
    table = pd.read_csv(CASES / "base.csv")
    x = table.drop(columns="y")
    assert list(infer(x, table["y"], of=x.columns == "z5").params.index) == ["z5"]


def test_each_column_gets_its_own_count_of_missing_values(fit):
    said = fit("remarks.csv", "--method=ols", "--drop-missing", code=2).err
    assert "'note' (90), 'w' (16), and --ignore leaves a column out" in said
    without = fit("remarks.csv", "--method=ols", "--drop-missing", "--ignore=note")
    assert without.rows[0]["estimate"] == pytest.approx(1.908, abs=5e-4)
    assert "16 of the 120 rows are dropped" in without.err


def test_tabs_and_spaces_may_be_mixed(fit):
    (row,) = fit("mixed_blanks.txt", "--method=ols").rows
    assert row["estimate"] == pytest.approx(2.035, abs=5e-4)


def test_a_code_that_is_missing_anyway_is_found(fit):
    said = fit("question_marks.txt", "--method=ols", "--missing=?", "--drop-missing").err
    assert "? is taken for a missing value" in said
    assert "warning" not in said

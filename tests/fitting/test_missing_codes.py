"""Codes for a missing value, and values that look like one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewsim import InputError, ReliabilityWarning, infer
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.sheet import Hints
from ewsim.datafiles.table import Roles, encode
from ewsim.fitting.arguments import without_codes
from ewsim.fitting.caveats import outlying_rows

SHARE = ["--target=explained_share"]


def test_a_code_for_a_missing_value(fit):
    assert "'y' (lines 46, 113, 236, 251, 284, 299)" in fit("minus_nine.csv", *SHARE)[1]
    row, said = fit("minus_nine.csv", *SHARE, "--missing", "-9,-99", "--drop-missing")
    assert row["estimate"] == pytest.approx(0.46, abs=0.01)
    assert "codes or typos" not in said
    assert "no cell holds -99" in said


def test_missing_codes_in_every_kind_of_column():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(40, 2)), columns=["y", "x"])
    table = table.assign(
        count=rng.integers(5, size=40), site=list("ab" * 20), arm=list("ccdd" * 10)
    )
    coded = table.astype({"x": object})
    coded.loc[0, "count"], coded.loc[1, "site"], coded.loc[2, "x"] = -9, "Refused", "-9.0"
    coded.loc[3, "arm"] = "refused"
    coded = coded.astype({"arm": "category"})
    before = coded.copy()
    found = infer(coded, "y", "x", missing=[-9, "refused"], drop_missing=True)
    pd.testing.assert_frame_equal(found.table, infer(table[4:], "y", "x").table)
    pd.testing.assert_frame_equal(coded, before)
    with pytest.raises(InputError, match="drop_missing"):
        infer(coded, "y", "x", missing=[-9, "refused"])


def test_outliers_are_found_on_both_sides_and_seldom_by_chance():
    rng = np.random.default_rng(0)
    for usual in (rng.normal(size=99), rng.integers(1, 6, size=99), rng.random(99) < 0.1):
        assert outlying_rows(np.r_[-9.0, 99, usual]).tolist() == [0, 1]
    # An exponential tail has such a gap in about one sample in ten.
    rare = lambda size: 1.0 * (rng.random(size) < 0.05)  # noqa: E731
    for draw, most in ((rng.normal, 0.01), (rare, 0.01), (rng.exponential, 0.15)):
        assert np.mean([len(outlying_rows(draw(size=200))) > 0 for _ in range(300)]) < most


def test_a_code_leaves_the_decimal_mark_alone(fit):
    row, _ = fit("coded_german.csv", "--of=x", "--missing=-9", "--drop-missing", "--decimal=,")
    assert row["estimate"] == pytest.approx(0.001017, abs=1e-6)


@pytest.mark.parametrize("decimal", [None, ",", "."])
@pytest.mark.parametrize(
    "cells", [("2.199", "718"), ("2,199", "1,521"), ("1,5", "2"), ("12%", "7%"), ("yes", "no")]
)
def test_a_code_is_read_as_an_empty_cell(folder, cells, decimal):
    def read(gap):
        lines = [f"{row};{cell}" for row, cell in enumerate([*cells * 6, gap])]
        Path("t.csv").write_text("\n".join(["y;x", *lines]))
        table = read_table(Path("t.csv"), Hints("y", decimal, missing=["-9"]))
        return encode(without_codes(table, ["-9"]), Roles("y"), drop_missing=True).x

    np.testing.assert_array_equal(read("-9"), read(""))


@pytest.mark.parametrize("odd", [[-999.9] * 10, [999] * 8 + [996] * 4, [999] * 10 + [1750]])
def test_one_odd_value_hides_no_other(odd):
    usual = np.random.default_rng(0).normal(170, 10, 190).round(1)
    assert outlying_rows(np.r_[odd, usual]).tolist() == list(range(len(odd)))


@pytest.mark.parametrize(("name", "code"), [("x", -9), ("x", 999), ("age", -9), ("age", 999)])
def test_a_code_in_a_covariate(name, code):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.normal(size=200), "x": rng.normal(5, 1, 200).round(2)})
    table["age"] = rng.integers(20, 80, 200)
    table.loc[:9, name] = code
    with pytest.warns(ReliabilityWarning, match=f"codes or typos.*'{name}'"):
        infer(table, "y", "x")


def test_a_code_in_single_precision_or_with_a_unit():
    table = pd.DataFrame({"x": np.float32([-99.9, 1, 2]), "weight": ["70 kg", "-9 kg", "80 kg"]})
    assert without_codes(table, [-99.9, -9]).isna().any(axis=1).tolist() == [True, True, False]
    table = pd.DataFrame({"x": [0, 1], "stay": ["3 days", "0 days"]})
    assert without_codes(table, "0 days").isna().any(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("code", [-8, 77, 88, 98])
def test_other_usual_codes_on_a_scale(code):
    values = np.r_[[code] * 15, np.random.default_rng(0).integers(1, 6, 285)]
    assert outlying_rows(1.0 * values).tolist() == list(range(15))


def test_several_far_values_in_a_measurement_are_named_with_their_value():
    values = np.random.default_rng(0).normal(size=(100, 3))
    values[:4, 0] = -1000
    with pytest.warns(ReliabilityWarning, match=r"-1000 in 'y' \(rows 0, 1, 2, 3\)"):
        infer(values[:, 1:], values[:, 0], 0)

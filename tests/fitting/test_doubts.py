"""`ewsim fit` is no surer than its data allow, and says how it has read them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewsim import Data, ExponentialWeightsRegressor, InputError, Region, ReliabilityWarning, infer
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.missing_codes import without_codes
from ewsim.datafiles.sheet import Hints
from ewsim.datafiles.table import Roles, encode
from ewsim.fitting.outliers import outlying_rows
from ewsim.methods.dicker import Dicker
from ewsim.methods.ew_mixed import MixedWeights
from ewsim.methods.shared.repeats import likely_repeats, repeated_rows
from tests.helpers import ROOT

CASES = ROOT / "tests/cases"
SLOPE, SHARE = ["--of=x", "--method=ols"], ["--target=explained_share"]


@pytest.fixture
def fit(ewsim):
    def command(name, *words):
        ran = ewsim("fit", CASES / name, "--response=y", *words, "--json")
        return pd.Series(json.loads(ran.out)[0]), ran.err

    return command


@pytest.mark.parametrize(("name", "mark"), [("comma", ","), ("point", ".")])
def test_thousands_beside_hundreds(fit, name, mark):
    row, said = fit(f"thousands_{name}.csv", *SLOPE)
    assert row["estimate"] == pytest.approx(0.00949, abs=5e-6)
    assert f"2{mark}208 in 'x' as 2208; --decimal {mark} gives" in said


def test_two_marks_in_one_file(fit):
    assert "2.199 in 'x' as 2199; --decimal ." in fit("two_marks.csv", *SLOPE)[1]
    row, said = fit("two_marks.csv", *SLOPE, "--decimal=.")
    assert (row["estimate"], said) == (pytest.approx(2.09, abs=5e-3), "")


@pytest.mark.parametrize(
    ("delimiter", "other", "cells", "first", "is_quiet"),
    [
        (",", "7", ["2.199", "1.521"], 2.199, True),
        (",", "0.5", ['"45,123"', '"61,907"'], 45123, True),
        (";", "0,5", ["2,199", "1,521"], 2.199, True),
        (";", "0,5", ["2.199", "718"], 2199, True),
        (";", "0,5", ["45.000", "61.500"], 45000, True),
        (";", "0,5", ["2.199", "1.5"], 2.199, True),
        (";", "0,5", ["2.199", "1.234.567"], 2199, True),
        ("\t", "0.5", ["2,199", "0,5"], 2.199, True),
        (";", "7", ["2.199", "1.521"], 2.199, False),
        (";", "7", ["2,199", "1,521"], 2.199, False),
        (",", "0.5", ["2.199", "718"], 2.199, False),
        (",", "7", ["2.199", "718"], 2199, False),
    ],
)
def test_each_column_has_its_own_mark(folder, capsys, delimiter, other, cells, first, is_quiet):
    lines = [("y", "x"), *((other, cell) for cell in cells * 6)]
    Path("t.csv").write_text("\n".join(map(delimiter.join, lines)))
    table = read_table(Path("t.csv"), Hints("y"))
    assert (capsys.readouterr().err == "") == is_quiet
    assert encode(table, Roles("y")).x[0, 0] == first


def test_a_narrow_interval_shows_its_ends(ewsim):
    ran = ewsim("fit", CASES / "narrow.csv", "--response=y", *SLOPE)
    assert {"1.00029", "1.00022", "1.00036"} <= set(ran.out.split())


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_a_table_without_rows(ewsim, suffix):
    refused = ewsim("fit", CASES / f"no_rows.{suffix}", "--response=y", *SLOPE, code=2)
    assert "too few rows" in refused.err


def test_repeated_rows_are_named_and_left_out(fit):
    row, said = fit("repeated_rows.csv", *SHARE)
    assert list(row[["estimate", "lower", "upper"]]) == pytest.approx([0.73, 0.23, 0.98], abs=0.04)
    assert "lines 82, 83, 84, 85, 86" in said
    assert "make most intervals too short" in fit("repeated_rows.csv", "--of=g0")[1]


def test_rows_of_a_discrete_table_may_tie():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=(200, 3)).astype(float)
    for y in (z[:, 0] + (rng.random(200) < 0.1), rng.normal(size=200).round(1)):
        assert len(repeated_rows(y, z)) == 0


def test_rows_that_were_centred_in_batches(fit):
    row, said = fit("centred_in_batches.csv", *SHARE)
    assert row["lower"] < 0.3 < 0.9 < row["upper"] < 1
    assert "centred in batches" in said


@pytest.mark.parametrize("decimals", [2, 12])
def test_centring_in_batches_is_like_keeping_the_batches(decimals):
    rng, batch = np.random.default_rng(0), np.arange(90) // 9
    z = rng.standard_normal((90, 120))
    values = pd.DataFrame(np.column_stack([z[:, :3].sum(axis=1) + rng.normal(size=90), z]))
    centred = (values - values.groupby(batch).transform("mean")).round(decimals).to_numpy()
    kept = Data(values[0], np.hstack([np.eye(10)[batch], z]), kept=tuple(range(10)))
    found, right = (
        np.ravel([(each.lower, each.upper) for each in MixedWeights(steps=6000)(data, rng)])
        for data in (Data(centred[:, 0], centred[:, 1:]), kept)
    )
    assert found == pytest.approx(right, rel=0.1)


def test_rare_markers_do_not_explain_a_coin_toss(fit):
    assert fit("rare_markers.csv", *SHARE)[0]["lower"] < 0.01


def test_a_code_for_a_missing_value(fit):
    assert "'y' (lines 46, 113, 236, 251, 284, 299)" in fit("minus_nine.csv", *SHARE)[1]
    row, said = fit("minus_nine.csv", *SHARE, "--missing", "-9,-99", "--drop-missing")
    assert row["estimate"] == pytest.approx(0.46, abs=0.01)
    assert "codes or slips" not in said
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


def test_an_interval_of_no_length_has_a_warning():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, 4)), rng.normal(size=30)
    with pytest.warns(ReliabilityWarning, match="has no length") as caught:
        infer(x, y, 0, method=lambda data, rng: Region(1, 1, 1))
    assert caught[0].filename == __file__
    z = rng.normal(size=(40, 1)) + rng.normal(size=(40, 200)) / 3  # far from uncorrelated
    with pytest.warns(ReliabilityWarning, match="has no length"):
        infer(z, z.mean(axis=1) + rng.normal(size=40) / 3, target="noise_variance", method="dicker")
    with warnings.catch_warnings(action="error"):
        infer(x, y, 0)


def test_dickers_signal_is_unbiased_with_few_rows():
    """The divisor n (n + 1) would make it 18% too low here."""
    rng, estimates = np.random.default_rng(0), []
    for _ in range(6000):
        z = rng.standard_normal((11, 20))
        estimates.append(Dicker()(Data(z.sum(axis=1) / 20**0.5, z), rng)[0].estimate[0])
    assert np.mean(estimates) == pytest.approx(1, abs=4 * np.std(estimates) / 6000**0.5)


def test_fit_intercept_is_a_flag():
    with pytest.raises(InputError, match="fit_intercept must be True or False"):
        ExponentialWeightsRegressor(fit_intercept=2).fit(np.eye(12), np.arange(12))


def test_a_parquet_file_with_a_wrong_checksum_is_refused(ewsim):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["y", "x"])
    table.to_parquet("t.parquet", compression=None, use_dictionary=False, write_page_checksum=True)
    content = bytearray(Path("t.parquet").read_bytes())
    content[content.index(table["y"].to_numpy()[10:12].tobytes())] ^= 1
    Path("t.parquet").write_bytes(content)
    assert "damaged" in ewsim("fit", "t.parquet", "--response=y", *SLOPE, code=2).err


def test_chance_ties_are_no_copies(fit):
    row, said = fit("blood_pressure.csv", "--target=noise_variance")
    assert (row["estimate"], said) == (pytest.approx(232, abs=2), "")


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


def test_a_trial_that_was_pasted_twice_keeps_its_rows_with_a_warning():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(20, 70, 200), rng.integers(2, size=(200, 2))])
    x, y = np.tile(x, (2, 1)), np.tile(rng.normal(size=200), 2)
    with pytest.warns(ReliabilityWarning, match="if they are copies"):
        assert infer(x, y, target="noise_variance").nobs == 400


def test_a_point_mass_is_no_copy():
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(300, 6)) * (np.arange(300) >= 30)[:, None]
    assert len(likely_repeats(values[:, 0], values[:, 1:])) == 0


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
    with pytest.warns(ReliabilityWarning, match=f"codes or slips.*'{name}'"):
        infer(table, "y", "x")


def test_a_code_in_single_precision_or_with_a_unit():
    table = pd.DataFrame({"x": np.float32([-99.9, 1, 2]), "weight": ["70 kg", "-9 kg", "80 kg"]})
    assert without_codes(table, [-99.9, -9]).isna().any(axis=1).tolist() == [True, True, False]


def test_a_twin_for_every_row_is_no_chance():
    values = np.tile(np.random.default_rng(0).normal(size=(2000, 3)).round(1), (2, 1))
    assert len(likely_repeats(values[:, 0], values[:, 1:])) > 1500

"""Files and options that leave little or nothing to fit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewsim import ExponentialWeightsRegressor, InputError, Region, ReliabilityWarning, infer
from tests.helpers import ROOT

SLOPE = ["--of=x", "--method=ols"]

CASES = ROOT / "tests/cases"


def test_a_narrow_interval_shows_its_ends(ewsim):
    ran = ewsim("fit", CASES / "narrow.csv", "--response=y", *SLOPE)
    assert {"1.00029", "1.00022", "1.00036"} <= set(ran.out.split())


@pytest.mark.parametrize("suffix", ["parquet", "dta"])
def test_a_table_without_rows(ewsim, suffix):
    refused = ewsim("fit", CASES / f"no_rows.{suffix}", "--response=y", *SLOPE, code=2)
    assert "too few rows" in refused.err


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

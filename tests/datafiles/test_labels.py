"""A label is text, and a number is a number. The expected slopes are those of statsmodels."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import statsmodels.formula.api as smf

from ewsim import infer
from tests.helpers import ROOT

CASES = ROOT / "tests/cases"
FIT = ["--response=y", "--of=x", "--method=ols"]


def slope(ran):
    return json.loads(ran.out)[0]["estimate"]


def with_levels(levels):
    """A table in which the column `level` confounds x, and the right slope."""
    rng, codes = np.random.default_rng(0), np.arange(90) % len(levels)
    effect = rng.standard_normal(len(levels))[codes]
    table = pd.DataFrame({"x": effect + rng.standard_normal(90), "code": codes})
    table["y"] = 3 * effect + rng.standard_normal(90)
    right = smf.ols("y ~ x + C(code)", table).fit().params["x"]
    return table[["y", "x"]].assign(level=np.array(levels, object)[codes]), pytest.approx(right)


@pytest.mark.parametrize(
    ("words", "right"),
    [
        ("levels_t_y_f.csv --factor plot", -0.0843),
        ("levels_t_y_f.csv", -0.0843),
        ("long_ids.csv --factor firm", -0.0103),
        ("dotted_codes.csv --factor item", 0.0352),
        ("level_named_na.csv --factor region --na-level", 0.0386),
        ("labelled_none.dta --drop-missing", 0.0153),
        ("top_coded.dta", 0.0173),
        ("durations.xlsx", -0.0381),
    ],
)
def test_the_stored_cases(ewsim, words, right):
    name, *options = words.split()
    assert slope(ewsim("fit", CASES / name, *FIT, *options, "--json")) == pytest.approx(
        right, abs=5e-5
    )


def test_the_messages_name_the_way_out(ewsim):
    assert "in 12 clusters" in ewsim("fit", CASES / "long_ids.csv", *FIT, "--cluster=firm").out
    assert "if they are IDs, see --factor" in ewsim("fit", CASES / "long_ids.csv", *FIT).err
    refused = ewsim("fit", CASES / "level_named_na.csv", *FIT, code=2)
    assert "If 'NA' is a level of 'region', give --na-level" in refused.err


@pytest.mark.parametrize(
    "levels",
    [
        ["01", "1", "1.0", "1e0"],
        [2**60 + i for i in range(4)],
        ["y", "Y", "yes"],
        ["True", "1", "0"],
    ],
)
@pytest.mark.parametrize("form", ["csv", "parquet", "frame"])
def test_levels_stay_apart_in_every_form(ewsim, levels, form):
    table, right = with_levels(levels)
    if form == "frame":
        assert infer(table, "y", "x", method="ols", factor="level").params.item() == right
        return
    if form == "csv":
        table.to_csv("data", index=False)
    else:  # with a missing level, for which pandas would turn whole numbers into floats
        columns = {name: [*values, None] for name, values in table.to_dict("list").items()}
        pq.write_table(pa.table(columns), "data")
    assert slope(ewsim("fit", "data", *FIT, "--factor=LEVEL", "--drop-missing", "--json")) == right


def test_codes_among_words_stay_text_unasked(ewsim):
    table, right = with_levels(["1.1", "1.10", *"abcdefg"])
    table.to_csv("data", index=False)
    assert slope(ewsim("fit", "data", *FIT, "--json")) == right


@pytest.mark.parametrize("role", ["--factor", "--cluster"])
@pytest.mark.parametrize("twin", ["North", "north."])
def test_two_spellings_of_a_level_are_warned_of(ewsim, twin, role):
    with_levels(["north", "south", twin])[0].to_csv("data", index=False)
    (line,) = [
        line
        for line in ewsim("fit", "data", *FIT, role, "level").err.splitlines()
        if "alike" in line
    ]
    assert line.startswith("ewsim: warning:")
    assert set(line.rpartition(": ")[2].split(", ")) == {"north", twin}


def test_stata_values_that_share_a_label_stay_apart(ewsim):
    table, right = with_levels([1, 2, 3])
    labels = {"level": {1: "other", 2: "other", 3: "NA"}}
    table.astype({"level": int}).to_stata("data", write_index=False, value_labels=labels)
    ran = ewsim("fit", "data", *FIT, "--json")
    assert slope(ran) == right
    assert "other (2), NA against other (1)" in ran.err


def test_durations_as_pandas_writes_them(ewsim):
    pd.read_excel(CASES / "durations.xlsx", engine="openpyxl").to_csv("data", index=False)
    assert slope(ewsim("fit", "data", *FIT, "--json")) == pytest.approx(-0.0381, abs=5e-5)

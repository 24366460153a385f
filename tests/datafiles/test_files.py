"""`ewsim fit` on files as people save them."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewsim import infer
from tests.helpers import ROOT

TABLE = pd.read_csv(ROOT / "examples/trial.csv").iloc[:30, :8].rename(columns={"age": "âge"})
TABLE["gene1"] = (TABLE["gene1"] * 400).round(1)
NUMBERS = TABLE.drop(columns="sample")
CSV = TABLE.to_csv(index=False)
FIT = ["--response", "y", "--of", "âge,dose", "--method", "dml", "--json"]


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def grouped(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        pd.DataFrame({"notes": ["none"]}).to_excel(writer, sheet_name="About")
        TABLE.to_excel(writer, sheet_name="Data", startrow=2, startcol=1)


FORMS = {
    "tsv": text(TABLE.to_csv(index=False, sep="\t")),
    "decimal commas": text(TABLE.to_csv(index=False, sep=";", decimal=",")),
    "thousands": text(TABLE.to_csv(index=False, sep=";", float_format=grouped)),
    "quoted decimal commas": text(TABLE.to_csv(index=False, decimal=",")),
    "byte-order mark": text(NUMBERS.to_csv(index=False), "utf-8-sig"),
    "utf-16": text(CSV, "utf-16"),
    "utf-16 unmarked": text(CSV, "utf-16-be"),
    "windows": text(CSV.replace("\n", "\r\n"), "cp1252"),
    "title": text(f"Trial, 2nd round\nResponse:,y\n\n{CSV}"),
    "separator line": text("sep=;\n" + TABLE.to_csv(index=False, sep=";")),
    "empty rows": text(CSV.replace("\n", "\n,,,\n\n")),
    "trailing delimiter": text(CSV.replace("\n", ",\n")),
    "padded and cased": text(
        TABLE.rename(columns=lambda name: f" {name.upper()} ").to_csv(index=False)
    ),
    "typographic minus": text(CSV.replace("-", "−")),
    "pandas index": text(NUMBERS.set_index(NUMBERS.index * 3).to_csv()),
    "pandas index twice": text(NUMBERS.rename_axis("Unnamed: 0").reset_index().to_csv()),
    "R write.table": text(NUMBERS.to_csv(sep=" ", index_label=False)),
    "R read and written": text(NUMBERS.set_index(NUMBERS.index + 1).to_csv(index_label="X")),
    "xlsx": workbook,
    "parquet": lambda path: TABLE.set_index(TABLE.index**2).to_parquet(path),
}


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_same_result_as_the_clean_table(ewsim, form):
    path = Path("data.xlsx" if form == "xlsx" else "data")
    FORMS[form](path)
    expected = infer(NUMBERS, "y", ["âge", "dose"], method="dml").table
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(ewsim("fit", path, *FIT).out)), expected)


def with_cell(column, value):
    table = TABLE.astype(object)
    table.loc[4, column] = value
    return table.to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell("gene2", ""), "column 'gene2', row 6: the value is missing"),
        (with_cell("y", "NA"), "column 'y', row 6: the value is missing"),
        (with_cell("gene2", "<0.5"), "column 'gene2', row 6: '<0.5' is not a number"),
        (with_cell("gene2", "1_0"), "'1_0' is not a number"),
        (with_cell("gene2", "inf"), "'inf' is not a number"),
        (with_cell("gene2", "7,5"), "'7,5' is not a number"),
        (CSV + "Source: the lab", "row 32: the row holds no number"),
        (CSV.replace("S05,", "S05,1,"), "row 6 has 9 values"),
        (CSV.replace("S05,", '"S05,'), "row 6 has a quotation mark"),
        (CSV.replace("gene2", "gene1"), "'gene1' is repeated, in columns 5 and 6"),
        (CSV.replace("gene2", ""), "column 6 holds numbers but has no name"),
        (CSV.replace("dose", "doses"), "unknown column 'dose'; did you mean 'doses'?"),
        (CSV + ",".join(["Total", *map(str, NUMBERS.sum())]), "row 32 is the total"),
        (TABLE.assign(y=2).to_csv(), "the response 'y' is constant"),
        (TABLE[:4].to_csv(), "too few rows"),
        ("y\tdose\tâge\n" + "1,234\t2\t3\n" * 12, "give --decimal"),
        ("", "empty"),
        ("PK\x03\x04 broken", "damaged"),
        ("\x89PNG\x00\x01\x02 binary junk", "not a CSV"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_flawed_file_gets_a_message_with_the_place(ewsim, content, message):
    Path("data.csv").write_text(content)
    refused = ewsim("fit", "data.csv", *FIT, code=2)
    assert message in refused.err
    assert not refused.out


def test_rows_are_dropped_on_request_and_text_columns_with_a_notice(ewsim):
    Path("data.csv").write_text(with_cell("gene2", "NA"))
    ran = ewsim("fit", "data.csv", *FIT, "--drop-missing", "--ignore", "gene1")
    expected = infer(NUMBERS.drop(index=4, columns="gene1"), "y", "âge", method="dml")
    assert json.loads(ran.out)[0]["estimate"] == pytest.approx(expected.params.item())
    assert "text columns are left out: sample" in ran.err
    assert "rows dropped for a missing value: 1" in ran.err


def test_undefined_values_are_null(ewsim):
    Path("data.csv").write_text(CSV)
    options = ["--response", "y", "--target", "noise_variance", "--method", "sl", "--json"]
    (row,) = json.loads(ewsim("fit", "data.csv", *options).out)
    assert (row["name"], row["se"], row["p_value"]) == ("noise_variance", None, None)
    # The textbook interval is for the variance: it scales with the square of y.
    TABLE.assign(y=10 * TABLE["y"]).to_csv("data.csv")
    (scaled,) = json.loads(ewsim("fit", "data.csv", *options).out)
    assert scaled["upper"] == pytest.approx(100 * row["upper"])


def test_input_past_the_limits_is_refused_unread(ewsim):
    with Path("huge.csv").open("wb") as file:
        file.truncate(6 * 2**30)  # sparse
    assert "past the limit of 5 GiB" in ewsim("fit", "huge.csv", *FIT, code=2).err
    Path("wide.csv").write_text("y," * 100_000 + "\n1,2" * 3000)
    assert "past the limit of 250,000,000 values" in ewsim("fit", "wide.csv", *FIT, code=2).err


def test_the_readmes_example_runs_and_covers_the_truth(ewsim, monkeypatch):
    monkeypatch.chdir(ROOT)
    command = re.search(r"ewsim (fit .*)", Path("README.md").read_text())[1]
    dose, age = json.loads(ewsim(*shlex.split(command), "--json").out)
    assert np.all(
        np.diff([[dose["lower"], 0.8, dose["upper"]], [age["lower"], 0, age["upper"]]]) > 0
    )

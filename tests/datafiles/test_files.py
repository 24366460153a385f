"""`ewsim fit` on files as people save them."""

import gzip
import json
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ewsim import InputError, infer
from ewsim.config.hydra_session import RunRequest
from ewsim.config.sweep import compose_points
from tests.helpers import ROOT

TABLE = pd.read_csv(ROOT / "examples/trial.csv").iloc[:30, :8].rename(columns={"age": "âge"})
TABLE["gene1"] = (TABLE["gene1"] * 400).round(1)
NUMBERS = TABLE.drop(columns="sample")
CSV = TABLE.to_csv(index=False)
FIT = ["--response", "y", "--of", "âge,dose", "--method", "dml", "--json"]


def assert_same_table(as_json, expected):
    found = pd.DataFrame(json.loads(as_json)).drop(columns="controls")
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected)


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
    "gzip": lambda path: TABLE.to_csv(path, index=False, compression="gzip"),
    "bzip2": lambda path: TABLE.to_csv(path, index=False, compression="bz2"),
    "xz": lambda path: TABLE.to_csv(path, index=False, compression="xz"),
    "zip": lambda path: TABLE.to_csv(path, index=False, compression="zip"),
    "stata": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "parquet": lambda path: TABLE.set_index(TABLE.index**2).to_parquet(path),
}
NAMES = {"gzip": "data.gz", "bzip2": "data.csv.bz2", "xz": "data.XZ", "zip": "data.zip"}
NAMES["xlsx"] = "data.xlsx"


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_same_result_as_the_clean_table(ewsim, form):
    path = Path(NAMES.get(form, "data"))
    FORMS[form](path)
    expected = infer(NUMBERS, "y", ["âge", "dose"], method="dml", repeats=1).table
    assert_same_table(ewsim("fit", path, *FIT, "--set=repeats=1").out, expected)


def with_cell(column, value):
    table = TABLE.astype(object)
    table.loc[4, column] = value
    return table.to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell("gene2", ""), "column 'gene2', line 6: the value is missing"),
        (with_cell("y", "NA"), "column 'y', line 6: the value is missing"),
        (with_cell("gene2", "<0.5"), "column 'gene2', line 6: '<0.5' is not a number"),
        (with_cell("gene2", "1_0"), "'1_0' is not a number"),
        (with_cell("gene2", "inf"), "'inf' is not a number"),
        (with_cell("gene2", "7,5"), "'7,5' is not a number"),
        (CSV + "Source: the lab", "line 32: the row holds no number"),
        (CSV.replace("S05,", "S05,1,"), "line 6 has 9 values"),
        (CSV.replace("S05,", '"S05,'), "line 6 has a quotation mark"),
        (CSV.replace("gene2", "gene1"), "'gene1' is repeated, in columns 5 and 6"),
        (CSV.replace("gene2", ""), "column 6 holds numbers but has no name"),
        (CSV.replace("dose", "doses"), "unknown column 'dose'; did you mean 'doses'?"),
        (CSV + ",".join(["Total", *map(str, NUMBERS.sum())]), "line 32 is the total"),
        (TABLE.assign(y=2).to_csv(), "the response 'y' is constant"),
        (TABLE[:4].to_csv(), "too few rows"),
        ("y\tdose\tâge\n" + "1,234\t2\t3\n" * 12, "give --decimal"),
        ("", "empty"),
        ("PK\x03\x04 broken", "damaged"),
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
    assert "IDs or free text are left out, unless --factor names them: sample" in ran.err
    assert "1 of the 30 rows are dropped" in ran.err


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


@pytest.mark.parametrize("form", ["R write.table", "stata"])
def test_the_limit_on_values_holds_in_every_format(ewsim, monkeypatch, form):
    FORMS[form](Path("data"))
    monkeypatch.setattr("ewsim.datafiles.sheet.MOST_VALUES", 200)
    assert "is past the limit of 200 values" in ewsim("fit", "data", *FIT, code=2).err


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz"])
def test_the_limit_holds_for_the_unpacked_size(ewsim, monkeypatch, form):
    FORMS[form](Path(NAMES[form]))
    monkeypatch.setattr("ewsim.datafiles.formats.MOST_BYTES", len(CSV) - 9)
    assert "it unpacks past the limit" in ewsim("fit", NAMES[form], *FIT, code=2).err


@pytest.mark.parametrize("text", ["1e-3", "010", "no", "null", "[1e3,a]", "'1'", "1_0", "12:30"])
def test_a_setting_is_read_as_a_run_reads_it(ewsim, text):
    Path("mine.py").write_text(
        "import ewsim\ndef echo(data, rng, value=None):\n"
        "    return ewsim.Region(0, -1, 1, label=repr(value))\n"
    )
    fitted = ewsim(
        "fit",
        ROOT / "examples/trial.csv",
        *FIT[:2],
        "--of=dose",
        "--json",
        "--method=mine.echo",
        f"--set=value={text}",
    )
    (job,) = compose_points(RunRequest([f"method.echo.value={text}"]))
    assert json.loads(fitted.out)[0]["method"] == repr(job.config.method["echo"]["value"])


def test_the_readmes_example_runs_and_covers_the_truth(ewsim, monkeypatch):
    monkeypatch.chdir(ROOT)
    command = re.search(r"ewsim (fit .*)", Path("README.md").read_text())[1]
    dose, age = json.loads(ewsim(*shlex.split(command), "--json").out)
    assert np.all(
        np.diff([[dose["lower"], 0.8, dose["upper"]], [age["lower"], 0, age["upper"]]]) > 0
    )


def archive_of_two(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, CSV)


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.npy", lambda path: np.save(path, np.eye(3)), "not a CSV"),
        ("a.npz", lambda path: np.savez(path, np.eye(3)), "not a table"),
        ("a.rds", lambda path: path.write_bytes(gzip.compress(b"X\n\0\0\0\3")), "not a CSV"),
        ("a.RData", lambda path: path.write_bytes(gzip.compress(b"RDX3\nX\n")), "not a CSV"),
        ("a.feather", TABLE.to_feather, "not a CSV"),
        ("a.pkl", TABLE.to_pickle, "not a CSV"),
        ("a.csv", FORMS["gzip"], "end its name in .gz"),
        ("a.zip", archive_of_two, "holds: a.csv, b.csv"),
        ("a.gz", lambda path: path.write_bytes(gzip.compress(CSV.encode())[:99]), "damaged"),
        ("a.dta", lambda path: path.write_bytes(b"<stata_dta><header>"), "damaged"),
    ],
)
def test_other_formats_are_refused(ewsim, name, save, message):
    save(Path(name))
    assert message in ewsim("fit", name, *FIT, code=2).err


def test_a_parquet_index_is_named_when_left_out_and_can_be_used(ewsim):
    TABLE.set_index("dose").to_parquet("data")
    left_out = ewsim("fit", "data", "--response=y", "--of=âge")
    assert "index is left out, unless --keep or --factor names it: dose" in left_out.err
    (row,) = json.loads(ewsim("fit", "data", "--response=y", "--of=dose", "--json").out)
    assert row["estimate"] == pytest.approx(infer(NUMBERS, "y", "dose").params.item())
    TABLE.set_index(TABLE.index**2).to_parquet("data")
    assert "index has no name" in ewsim("fit", "data", "--response=y", "--of=dose").err


def test_the_command_and_infer_read_levels_alike(ewsim):
    rows = np.arange(30)
    table = TABLE.assign(
        smoker=np.array(["Yes", "no", "NO", "yes", "no"])[rows % 5],
        drug=np.array(["none", "aspirin"])[rows % 2],
        genotype=np.array(["AA", "Aa", "aa"])[rows % 3],
        comment=[f"seen on day {row}" if row % 4 == 0 else None for row in rows],
    )
    table.to_csv("data.csv", index=False)
    ran = ewsim("fit", "data.csv", "--response=y", "--of=smoker,drug", "--of=genotype", "--json")
    found = pd.DataFrame(json.loads(ran.out)).set_index("name")["estimate"]
    assert list(found.index) == [
        "smoker",
        "drug: none vs aspirin",
        "genotype: Aa vs AA",
        "genotype: aa vs AA",
    ]
    assert "left out, unless --factor names them: sample, comment" in ran.err
    assert "count as different levels: AA, Aa, aa" in ran.err
    np.testing.assert_allclose(infer(table, "y", ["smoker", "drug", "genotype"]).params, found)
    dummies = np.column_stack(
        [np.isin(rows % 5, (0, 3)), rows % 2 == 0, rows % 3 == 1, rows % 3 == 2]
    )
    design = np.column_stack([dummies, np.ones(30), NUMBERS.drop(columns="y")])
    np.testing.assert_allclose(found, np.linalg.lstsq(design, TABLE["y"])[0][:4])


@pytest.mark.parametrize("suffix", ["png", "svg"])
def test_all_columns_with_a_forest_plot(ewsim, suffix):
    trial = ROOT / "examples/trial.csv"
    ran = ewsim(
        "fit", trial, "--response=y", "--all", "--method=dla", "--adjust=bh", f"--plot=f.{suffix}"
    )
    assert "122 of 122 columns" in ran.err
    assert "p_adjusted" in ran.out
    assert Path(f"f.{suffix}").stat().st_size > 10_000
    assert "must end in" in ewsim("fit", trial, "--response=y", "--all", "--plot=f.doc", code=2).err


AGES = np.round(np.random.default_rng(0).permutation(30) * 211.25 - 900, 2)
WITH_UNITS = {
    "percent": (lambda value: f"{value}%", {}),
    "dollars": (lambda value: f"{'-' * (value < 0)}${abs(value):,.2f}", {}),
    "euros": (lambda value: f"{grouped(value)} €", {"sep": ";", "decimal": ","}),
    "words": (lambda value: f"{value} mg/dl", {}),
    "degrees": (lambda value: f"{value}°C", {}),
}


@pytest.mark.parametrize("form", WITH_UNITS)
def test_numbers_with_a_unit_are_numbers_and_not_ids(ewsim, form):
    spell, options = WITH_UNITS[form]
    spelled = NUMBERS.assign(âge=[spell(value) for value in AGES.tolist()])
    spelled.to_csv("data.csv", index=False, **options)
    expected = infer(NUMBERS.assign(âge=AGES), "y", ["âge", "dose"], method="dml", repeats=1).table
    said = ewsim("fit", "data.csv", *FIT, "--set=repeats=1")
    assert "'âge' is read as numbers" in said.err
    assert_same_table(said.out, expected)
    pd.testing.assert_frame_equal(
        infer(spelled, "y", ["âge", "dose"], method="dml", repeats=1).table, expected
    )


def test_the_files_decimal_mark_settles_an_amount_that_can_be_read_both_ways(ewsim):
    table = NUMBERS.assign(pay=[f"{1 + row}.{7 * row % 10}00 €" for row in range(30)])
    table.to_csv("data.csv", index=False, sep=";", decimal=",")
    assert "'1.000 €' as 1000" in ewsim("fit", "data.csv", *FIT).err


@pytest.mark.parametrize("odd", ["300 g", "heavy", "0.3"])
def test_a_measurement_in_another_unit_is_refused(odd):
    weights = [f"{value} kg" for value in AGES]
    weights[4] = odd
    with pytest.raises(InputError, match=f"'weight', row 4: '{odd}' is not a number in kg"):
        infer(NUMBERS.assign(weight=weights), "y", "dose")


def test_durations_count_in_days():
    as_durations = NUMBERS.assign(âge=pd.to_timedelta(AGES, unit="D"))
    found, expected = (infer(each, "y", "âge") for each in (as_durations, NUMBERS.assign(âge=AGES)))
    pd.testing.assert_frame_equal(found.table, expected.table)


@pytest.mark.parametrize(
    ("values", "notice"),
    [
        ([f"{100 + row}{'AB'[row % 2]}" for row in range(30)], "IDs or free text are left out"),
        ([f"{row} {'abcde'[row % 5]}way" for row in range(30)], "IDs or free text are left out"),
        ([f"{row + 1}/03/2024" for row in range(30)], "dates and times are left out"),
        (pd.date_range("2024-01-01", periods=30), "dates and times are left out"),
    ],
)
def test_ids_and_dates_are_left_out_under_their_own_names(capsys, values, notice):
    found = infer(NUMBERS.assign(extra=values), "y", "dose")
    assert notice in capsys.readouterr().err
    pd.testing.assert_frame_equal(found.table, infer(NUMBERS, "y", "dose").table)


def test_a_sheet_with_a_far_away_cell_is_refused(ewsim):
    """Before 0.11, python-calamine tried to allocate all the cells between, and aborted."""
    book = openpyxl.Workbook()
    book.active.append(["y", "x"])
    book.active["XFD1048576"] = 1
    book.save("far.xlsx")
    assert "spans too many cells" in ewsim("fit", "far.xlsx", "--response=y", "--of=x", code=2).err


def test_text_that_is_none_of_the_usual_encodings_asks_for_its_own(ewsim):
    Path("data.csv").write_bytes(CSV.replace("S05", "Šťáva").encode("cp1250"))
    assert "name its encoding with --encoding" in ewsim("fit", "data.csv", *FIT, code=2).err

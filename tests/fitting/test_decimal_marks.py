"""Which decimal mark each column of a file is read with."""

from pathlib import Path

import pytest

from ewsim.datafiles.formats import read_table
from ewsim.datafiles.sheet import Hints
from ewsim.datafiles.table import Roles, encode

SLOPE = ["--of=x", "--method=ols"]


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

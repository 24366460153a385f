"""How often each guard of `fit` speaks on input that has nothing wrong in it.

Each test counts the alarms. The other files here test that the guards catch their faults.
"""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewsim import InputError, infer
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.sheet import Hints
from ewsim.datafiles.table import Roles, encode
from ewsim.fitting import caveats
from ewsim.fitting.caveats import coded_rows, outlying_rows
from ewsim.fitting.standardised import determined
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.repeats import likely_repeats

COLUMNS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "arm": lambda rng, n: rng.integers(0, 2, n),
    "dose": lambda rng, n: rng.choice([0, 10, 20, 100], n, p=[0.3, 0.3, 0.2, 0.2]),
    "income": lambda rng, n: rng.lognormal(0, 1, n),
    "spending": lambda rng, n: (rng.random(n) < 0.3) * rng.lognormal(0, 1, n),
    "visits": lambda rng, n: rng.negative_binomial(1, 0.25, n),
}
RESPONSES = {
    "exact": lambda mean, noise: mean + noise,
    "whole": lambda mean, noise: np.round(120 + 15 * (mean + noise)),
    "skewed": lambda mean, noise: np.exp(0.5 * mean + 0.7 * noise),
}
MORE_COLUMNS = {
    "age": lambda rng, n: rng.integers(18, 100, n),
    "score": lambda rng, n: rng.integers(1, 6, n),
    "percent": lambda rng, n: np.round(100 * rng.beta(5, 2, n)),
    "change": lambda rng, n: np.round(rng.normal(0, 8, n)),
    "waiting": lambda rng, n: rng.exponential(30, n).round(1),
    "returns": lambda rng, n: rng.standard_t(3, n),
}


def clean_tables(seed, sizes=(100, 1000)):
    rng = np.random.default_rng(seed)
    for draw, shape, n in itertools.product(COLUMNS.values(), RESPONSES.values(), sizes):
        table = pd.DataFrame({"x": draw(rng, n)})
        table["sex"], table["smoker"] = rng.integers(0, 2, n), rng.integers(0, 2, n)
        yield table.assign(y=shape(0.3 * (table.x > 0) + 0.3 * table.sex, rng.standard_normal(n)))


def wide_table(rng, n=60, p=90):
    """Correlated columns, of which three matter."""
    x = rng.standard_normal((n, p)) + rng.choice([0, 0.5]) * rng.standard_normal((n, 1))
    return x, x[:, 0] + x[:, 1] - x[:, 2] + rng.standard_normal(n)


def warnings_of(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        infer(*arguments, **options)
    return caught


def test_clean_tables():
    tables = [table for seed in range(3) for table in clean_tables(seed)]
    assert len(tables) == 108
    assert sum(bool(warnings_of(table, "y", "x")) for table in tables) == 0


@pytest.mark.slow
def test_no_row_is_taken_for_a_copy():
    rng, alarms = np.random.default_rng(0), 0
    tables = [table for seed in range(5) for table in clean_tables(seed, (30, 400, 3000))]
    for table in tables:
        for y in (table.y, table.y.round(1), table.y.round()):
            others = np.column_stack([table.drop(columns="y"), rng.integers(3, size=len(table))])
            alarms += sum(len(likely_repeats(y.to_numpy(), others[:, :p])) > 0 for p in (1, 4))
    assert (alarms, 6 * len(tables)) == (0, 1620)


def test_codes_and_typos():
    rng, kinds = np.random.default_rng(0), COLUMNS | MORE_COLUMNS
    cases = itertools.product(kinds.values(), (30, 300, 3000), range(50))
    assert sum(len(outlying_rows(1.0 * draw(rng, n))) > 0 for draw, n, _ in cases) <= 5  # of 1,800


def test_groups_and_ordinary_values_that_are_spelt_like_codes():
    draws = [
        lambda rng, n: rng.normal(998, 2, n).round(),
        lambda rng, n: np.minimum(rng.normal(97, 1.5, n).round(), 100),
        lambda rng, n: rng.choice([49, 59, 69, 79, 99], n),
        lambda rng, n: rng.choice([9, 19, 29, 49, 99], n),
        lambda rng, n: rng.choice([199, 299, 499, 699, 999], n),
        lambda rng, n: rng.choice([90, 95, 99], n),
        lambda rng, n: rng.normal(size=n) + 30 * (np.arange(n) < 0.08 * n),
        lambda rng, n: rng.normal(100, 5, n) * (np.arange(n) >= 0.05 * n),
    ]
    rng, cases = np.random.default_rng(0), itertools.product(draws, (100, 1000), range(25))
    assert sum(len(outlying_rows(1.0 * draw(rng, n))) > 0 for draw, n, _ in cases) == 0  # of 400


def test_codes_in_controls():
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(2, 2 / (2 + rng.lognormal(3, 2, 20_000)), (70, 20_000))
    others = [draw(rng, 70) for draw in (COLUMNS | MORE_COLUMNS).values() for _ in range(200)]
    assert len(coded_rows(np.column_stack([counts, *others]).astype(float))) == 0  # of 22,400


@pytest.mark.parametrize("code", [-9, -99, 999, 9999])
def test_a_planted_code_is_still_found(code):
    for table in clean_tables(0):
        y = table.y.to_numpy().copy()
        y[[3, 40, 77]] = code
        assert {3, 40, 77} <= set(outlying_rows(y))


def test_rare_values():
    """It speaks of fewer than 10 rows that stand apart, which 100 rows of these seldom have."""
    rng, kinds = np.random.default_rng(0), COLUMNS | MORE_COLUMNS
    columns = [draw(rng, n) for draw in kinds.values() for n in (100, 1000) for _ in range(25)]
    assert sum(any(caveats.of_rare_values({"x": each}, None)) for each in columns) == 0  # of 600


def test_determined_columns():
    rng, draws, alarms = np.random.default_rng(0), [*(COLUMNS | MORE_COLUMNS).values()], 0
    for (n, p), _ in itertools.product([(20, 8), (20, 200), (60, 55), (60, 300)], range(25)):
        columns = np.column_stack([draws[j % len(draws)](rng, n) for j in range(p)]).astype(float)
        alarms += bool(determined(standardise(columns, ddof=1)[0], range(8)))
    assert alarms == 0  # of 100


@pytest.mark.parametrize("method", ["ew_joint", "double_selection", "dml", "dla"])
def test_the_warnings_about_a_fit(method):
    """Those of no length, of full models, of withheld p-values and of chains that disagree."""
    rng, options = np.random.default_rng(0), {"method": method, "second_interval": False}
    caught = [warnings_of(*wide_table(rng), 0, **options) for _ in range(20)]
    assert sum(map(bool, caught)) == 0


@pytest.mark.slow
def test_the_warnings_about_a_variance():
    """Those of flat directions and of chains that disagree."""
    rng = np.random.default_rng(0)
    caught = [warnings_of(*wide_table(rng), target="explained_share") for _ in range(30)]
    assert sum(map(bool, caught)) == 0


def test_clusters():
    rng, alarms = np.random.default_rng(0), 0
    for count, _ in itertools.product((10, 20, 30), range(10)):
        x, y = wide_table(rng, n=90, p=100)
        cluster = np.arange(90) % count
        x[:, -3:] = rng.standard_normal((count, 3))[cluster]
        alarms += bool(warnings_of(x, y, 0, cluster=cluster, method="double_selection"))
    assert alarms == 0  # of 30


def survey(rng, n):
    """A table with the kinds of column that the reader must tell apart."""
    table = pd.DataFrame({name: draw(rng, n) for name, draw in (COLUMNS | MORE_COLUMNS).items()})
    table = table.round(rng.choice([1, 2, 3, 6]))
    table["weight"] = rng.normal(80, 15, n).round(rng.choice([1, 2]))
    table["salary"] = rng.lognormal(10, 1, n).round()
    table["site"] = rng.choice(["North", "North East", "St. John's", "Ward 1", "Ward 10"], n)
    table["grade"] = rng.choice(["1a", "1b", "2a"], n)
    table["remark"] = [f'Seen "late", on day {i}.\nCalled back, twice.' for i in range(n)]
    return table.assign(y=rng.standard_normal(n).round(2))


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", "."), (";", ".")])
def test_reading_a_file(folder, capsys, delimiter, mark):
    """Marks, totals, units, look-alikes, IDs, a column that counts, and an open quotation."""
    rng, alarms = np.random.default_rng(0), []
    usual = ("'site' is a factor", "'grade' is a factor", "IDs or free text are left out")
    for n in (12, 40, 200) * 8:
        table = survey(rng, n)
        table.to_csv("t.csv", sep=delimiter, decimal=mark, index=False)
        try:
            encoded = encode(read_table(Path("t.csv"), Hints("y")), Roles("y"))
        except InputError as error:
            alarms.append(str(error))
            continue
        numbers = table.select_dtypes("number").drop(columns="y")
        np.testing.assert_allclose(encoded.x[:, : numbers.shape[1]], numbers)
        assert not any(name.startswith("remark") for name in encoded.names)
        said = capsys.readouterr().err.splitlines()
        alarms += [line for line in said if not any(each in line for each in usual)]
    assert alarms == []  # of 24 files

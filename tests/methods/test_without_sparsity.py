"""`ew_mixed` for a coefficient."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from ewsim import ChainWarning, Data, InputError, infer
from ewsim.errors import DegenerateFitError
from ewsim.methods.ew_mixed import MixedWeights
from ewsim.scenarios.stress import Confounded


def rng(seed=0):
    return np.random.default_rng(seed)


def drawn(n, p, fanning=False):
    generator = rng(3)
    z, (of_x, of_y) = generator.standard_normal((n, p)), generator.standard_normal((2, n))
    shared = z[:, 0] + z.sum(axis=1) / np.sqrt(p)
    return Data(shared + of_y * (np.abs(of_x) if fanning else 1), z, shared + of_x)


def region(data, **settings):
    return MixedWeights(**settings)(data, rng())[0]


def ends(data, **settings):
    found = region(data, **settings)
    return np.array([*found.lower, *found.upper])


def least_squares(data, **options):
    fit = sm.OLS(data.y, sm.add_constant(np.hstack([data.x, data.z]))).fit(**options)
    return fit.conf_int()[1]


@pytest.mark.parametrize("shape", [(40, 90), (60, 10)])
def test_it_depends_neither_on_units_nor_on_beta(shape):
    data = drawn(*shape)
    base, scales = ends(data), rng().choice([-1e6, -1e-6, 3], data.p)
    assert_allclose(ends(replace(data, y=data.y + 1e3 * data.x[:, 0])) - 1e3, base, atol=1e-5)
    changed = Data(7 - 100 * data.y, scales * (data.z + 5), 9 + data.x / 1000)
    assert_allclose(ends(changed)[::-1] / -1e5, base, atol=1e-5)


def test_a_kept_column_may_have_any_effects():
    data = replace(drawn(60, 80), kept=(3,))
    shifted = replace(data, y=data.y + 50 * data.z[:, 3], x=data.x - 9 * data.z[:, [3]])
    assert_allclose(ends(shifted), ends(data), atol=1e-5)
    assert region(data).inclusion[3] == 1
    assert region(data).inclusion[4] < 0.5


def test_many_rows_give_least_squares_and_need_little_memory():
    data = drawn(20_000, 5)
    ends(drawn(20, 5))
    tracemalloc.start()
    found = ends(data, steps=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exact = least_squares(data)
    assert_allclose(found, exact, atol=0.06 * np.diff(exact)[0])
    assert peak < 20_000**2 / 10


def test_unequal_variances_widen_it_at_least_as_a_sandwich_does():
    data = drawn(5000, 5, fanning=True)
    sandwich = np.diff(least_squares(data, cov_type="HC2"))
    assert np.diff(least_squares(data)) < 0.7 * sandwich
    assert sandwich < np.diff(ends(data)) < 1.3 * sandwich


def test_repeated_rows_count_once():
    data, rows = drawn(50, 120), np.r_[:50, :20]
    twice = Data(data.y[rows], data.z[rows], data.x[rows])
    assert_allclose(ends(twice), ends(data))
    assert region(twice).tuning["repeated_rows"] == 20


def test_what_is_refused():
    data = drawn(30, 5)
    with pytest.raises(InputError, match="cannot honour clusters"):
        ends(replace(data, clusters=np.arange(30) // 2))
    with pytest.raises(InputError, match="one coefficient at a time"):
        ends(replace(data, x=rng().standard_normal((30, 2))))
    with pytest.raises(DegenerateFitError, match="determine X or the response"):
        ends(replace(data, x=data.z[:, :1] - data.z[:, 1:2]))
    with pytest.raises(DegenerateFitError, match="beside X and any kept columns"):
        ends(replace(data, y=2 * data.x[:, 0]))


def test_chains_are_added_until_they_agree():
    data = drawn(60, 300)
    few, many = (region(data, steps=300, chains=2, most_chains=most) for most in (2, 200))
    assert few.tuning["chain_error"] > 0.01 >= many.tuning["chain_error"]


def test_chains_that_have_not_settled_give_a_warning():
    data = drawn(60, 300)
    with pytest.warns(ChainWarning, match="`steps` from 2$"):
        infer(data.z, data.y, 0, method="ew_mixed", steps=2, burn_in=0, most_chains=4)


def test_the_p_value_fits_the_interval():
    data = drawn(80, 20)
    lower = ends(data)[0]
    at_the_end = region(replace(data, y=data.y - lower * data.x[:, 0]))
    assert at_the_end.tuning["p_value"] == pytest.approx(0.05, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["all_200", "paper_3", "unequal_tall"])
def test_it_covers(design):
    reps, process = 100, Confounded(design)
    covered = [region(process(rng(rep))[0]).covers(np.array([0.5])) for rep in range(reps)]
    assert np.mean(covered) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / reps)


def test_the_progress_ends_once(monkeypatch, capsys):
    monkeypatch.setattr("ewsim.methods.ew_mixed.LONG_WORK", 0)
    rng = np.random.default_rng(0)
    data = Data(rng.normal(size=30), rng.normal(size=(30, 40)), rng.normal(size=30))
    for wanted in (0, 1):  # the chains never agree, or at once
        monkeypatch.setattr("ewsim.methods.ew_mixed.WANTED_CHAIN_ERROR", wanted)
        MixedWeights(burn_in=10, steps=50, most_chains=5)(data, rng)
        assert capsys.readouterr().err.count("(100%)") == 1

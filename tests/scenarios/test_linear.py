import numpy as np
import pytest
from numpy.testing import assert_allclose

from ewsim import InputError
from ewsim.scenarios.linear import Linear


def draws(count, **factors):
    return [Linear(**factors)(np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize("correlation", ["toeplitz", "equicorrelated"])
def test_the_columns_and_the_model(correlation):
    n, distances = 40_000, np.abs(np.subtract.outer(range(5), range(5)))
    factors = {"correlation": correlation, "rho": 0.6, "low": 1, "high": 1.5, "fixed": False}
    ((data, truth),) = draws(1, n=n, p=5, s=1, **factors)
    powers = distances if correlation == "toeplitz" else distances > 0
    assert_allclose(np.cov(data.design.T), 0.6**powers, atol=4 * np.sqrt(2 / n))
    coef = np.linalg.lstsq(data.design, data.y, rcond=None)[0]
    assert 1 <= truth.beta <= 1.5
    assert_allclose(coef, [truth.beta, 0, 0, 0, 0], atol=4 * 1.5 / np.sqrt(n))


@pytest.mark.parametrize("support", ["first", "random"])
def test_a_fixed_design_keeps_its_columns_and_each_set_is_visited(support):
    factors = {"n": 30, "p": 7, "s": 3, "support": support, "low": 100, "high": 200}
    active, inactive = (draws(60, column=kind, **factors) for kind in ("active", "inactive"))
    assert len({truth.beta for _, truth in active} - {0}) == 3
    assert {truth.beta for _, truth in inactive} == {0}
    assert [len({data.x[0, 0] for data, _ in each}) for each in (active, inactive)] == [3, 4]
    assert len({tuple(sorted(data.design[0])) for data, _ in active + inactive}) == 1
    assert len({data.y[0] for data, _ in active}) == 60
    for data, truth in active + inactive:
        known, rest = data.z[:, truth.support], data.y - truth.beta * data.x[:, 0]
        assert np.linalg.lstsq(known, rest, rcond=None)[1] < 100  # only the noise is left


def test_otherwise_the_design_is_new_each_time():
    assert len({truth.beta for _, truth in draws(9, n=5, p=4, fixed=False)}) == 9
    with pytest.raises(InputError, match="no inactive column"):
        Linear(p=3, s=3, column="inactive")

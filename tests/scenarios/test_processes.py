import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ewsim.scenarios.designs import draw_equicorrelated, drawn_covariance, from_gaussian
from ewsim.scenarios.paper import Coefficient, Variance, decay_exponent

LAWS = {"z": stats.norm(), "e": stats.laplace(scale=0.5**0.5), "t": stats.t(3, scale=3**-0.5)}


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) <= 4 * stats.sem(values)


@pytest.mark.parametrize("dist", LAWS)
@pytest.mark.parametrize(("construction", "rho"), [("factor", 0), ("copula", 0), ("copula", 0.8)])
def test_entries_have_the_named_distribution(dist, construction, rho):
    rows = draw_equicorrelated(dist, construction, (20_000, 2), rho, 1, np.random.default_rng(0))
    assert stats.kstest(rows[:, 1], LAWS[dist].cdf).pvalue > 0.001


@pytest.mark.parametrize("dist", LAWS)
@pytest.mark.parametrize("construction", ["factor", "copula"])
@pytest.mark.parametrize(("rho", "variance"), [(0.8, 1), (0.5, 1 / 3), (0.5, 1e-3)])
def test_the_true_moments_are_those_of_a_large_sample(dist, construction, rho, variance):
    rng = np.random.default_rng(0)
    first, second = draw_equicorrelated(dist, construction, (200_000, 2), rho, variance, rng).T
    assert_mean(first * second, drawn_covariance(dist, construction, rho, variance))
    assert_mean(first**2, drawn_covariance(dist, construction, 1, variance))


@pytest.mark.parametrize("dist", ["e", "t"])
def test_the_quantile_table_matches_scipy(dist):
    values = np.linspace(-6, 0, 1001)
    expected = LAWS[dist].ppf(stats.norm.cdf(values))
    assert_allclose(from_gaussian(dist, values), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("dist", ["z", "e"])
def test_coefficient_process_has_the_stated_moments(dist):
    process = Coefficient(n=40_000, p=8, dist=dist, rho=0.8, q=3, snr_x=2)
    data, _ = process(np.random.default_rng(1))
    h = data.x - data.z @ np.linalg.lstsq(data.z, data.x, rcond=None)[0]
    assert_mean(data.z[:, 0] * data.z[:, 1], 0.8)
    assert_mean(data.y**2, 3)
    assert_mean(data.x[:, 2] ** 2, 1)
    assert_mean(h[:, 0] ** 2, 1 / 3)
    assert_mean(h[:, 0] * h[:, 1], 1 / 6)


def test_the_oracle_is_told_the_largest_coefficients():
    data, truth = Coefficient(n=5000, p=10, s=2)(np.random.default_rng(2))
    gamma = np.linalg.lstsq(data.z, data.y, rcond=None)[0]
    assert list(truth.support) == list(np.argsort(-gamma)[:2])


@pytest.mark.parametrize("rule", ["tail", "difference"])
@pytest.mark.parametrize(("rho", "s"), [(0, 3), (0.8, 15)])
def test_the_decay_leaves_a_root_n_share_outside_the_top(rule, rho, s):
    covariance = (1 - rho) * np.eye(500) + rho
    coef = np.arange(1, 501) ** -decay_exponent(100, 500, s, rho, 2.0, rule)
    coef *= np.sqrt(2 / (coef @ covariance @ coef))
    top = coef * (np.arange(500) < s)
    tail = coef - top
    missed = tail @ covariance @ tail if rule == "tail" else 2 - top @ covariance @ top
    assert missed == pytest.approx(0.1)


def test_beta_changes_only_the_response():
    null, unit = (Coefficient(q=3, beta=beta)(np.random.default_rng(3))[0] for beta in (0, 1))
    assert_array_equal(null.design, unit.design)
    assert_allclose(unit.y - null.y, null.x.sum(axis=1), atol=1e-12)


def test_variance_process_has_signal_two_and_noise_one():
    data, truth = Variance(n=40_000, p=20, rho=0.8, s=15)(np.random.default_rng(4))
    known = data.z[:, truth.support]
    signal = known @ np.linalg.lstsq(known, data.y, rcond=None)[0]
    assert_mean(data.y**2, 3)
    assert_mean((data.y - signal) ** 2, 1)

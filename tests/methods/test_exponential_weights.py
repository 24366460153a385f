"""The paper's intervals and the equivariant one, against exact weights and least squares."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from ewsim.data import Data
from ewsim.methods.ew import ExponentialWeights
from ewsim.methods.ew_equivariant import EquivariantWeights
from ewsim.scenarios.paper import Coefficient, Variance
from tests.kernels.plain import enumerated

Z = stats.norm.ppf(0.975)
LONG = {"sizes": (3,), "steps": 400_000}  # leaves a Monte Carlo error of about 0.2%


def rng(seed=0):
    return np.random.default_rng(seed)


def sums_of_squares(y, fitted, mean_rss):
    return np.array([np.sum((y - fitted) ** 2), mean_rss, y @ y - fitted @ fitted])


@pytest.mark.parametrize("q", [1, 3])
@pytest.mark.parametrize(("rule", "divisor"), [("n", 40), ("n-u", 37)])
def test_beta_follows_the_papers_formulas(q, rule, divisor):
    data, _ = Coefficient(n=40, p=9, q=q, beta=0.5)(rng())
    regions = ExponentialWeights(alphas=(6.0,), noise_divisor=rule, **LONG)(data, rng())
    w, *v = (each - enumerated(data.z, each, 3, 6.0)[0] for each in (data.y, *data.x.T))
    v = np.column_stack(v)
    noises = sums_of_squares(data.y, *enumerated(data.design, data.y, 3, 6.0)[:2]) / divisor
    assert [region.label for region in regions] == ["EW_I", "EW_II", "EW_III"]
    for region, noise in zip(regions, noises, strict=True):
        assert_allclose(region.estimate, np.linalg.lstsq(v, w, rcond=None)[0], atol=0.01)
        reach = np.sqrt(stats.chi2.ppf(0.95, q) * noise * np.diag(np.linalg.inv(v.T @ v)))
        assert_allclose(region.upper - region.estimate, reach, rtol=0.01)


@pytest.mark.parametrize("published", [False, True])
def test_variances_follow_the_papers_formulas(published):
    data, _ = Variance(n=40, p=12)(rng())
    switches = {"noise_divisor": "n-u", "signal_divisor": "n-u", "noise_in_signal": "complement"}
    method = ExponentialWeights(variance_alphas=(6.0,), **LONG, **switches if published else {})
    regions = {(region.target, region.label): region for region in method(data, rng())}
    y, (fitted, mean_rss, _), d = (
        data.y,
        enumerated(data.z, data.y, 3, 6.0),
        37 if published else 40,
    )
    signals = np.array([fitted @ fitted, y @ y - mean_rss, y @ y - np.sum((y - fitted) ** 2)]) / d
    noises = sums_of_squares(y, fitted, mean_rss) / d
    for form, signal, noise in zip(("I", "II", "III"), signals, noises, strict=True):
        inner = y @ y / 40 - signal if published else noise
        expected = {
            "signal_variance": (signal, np.mean((fitted**2 - signal) ** 2) + 4 * inner * signal),
            "noise_variance": (noise, np.mean(((y - fitted) ** 2 - noise) ** 2)),
        }
        for target, (estimate, variance) in expected.items():
            region = regions[target, f"EW_{form}"]
            assert_allclose(region.estimate, estimate, rtol=0.01)
            assert_allclose(region.upper - region.lower, 2 * Z * np.sqrt(variance / 40), rtol=0.01)


@given(seed=st.integers(0, 10**6), rho=st.sampled_from([0, 0.8]), copies=st.booleans())
def test_the_three_forms_are_ordered(seed, rho, copies):
    data, _ = Variance(n=30, p=12, rho=rho)(rng(seed))
    if copies:
        data.z[:, 6:] = data.z[:, :6]
    regions = ExponentialWeights(sizes=(2, 4), burn_in=50, steps=200)(data, rng(seed))
    for target in ("signal_variance", "noise_variance"):
        estimates = [region.estimate[0] for region in regions if region.target == target]
        assert len(estimates) == 3
        assert np.all(np.diff(estimates) >= -1e-12)


@pytest.mark.parametrize("method", [ExponentialWeights(), EquivariantWeights()])
def test_a_result_does_not_depend_on_the_call_before(method):
    null, unit = (Coefficient(n=40, p=30, beta=beta)(rng())[0] for beta in (0, 1))
    method(null, rng())
    after_its_pair = method(unit, rng())[0]
    method(Coefficient(n=40, p=30)(rng(5))[0], rng())
    assert method(unit, rng())[0].upper == after_its_pair.upper


@pytest.mark.parametrize("q", [1, 3])
def test_equivariant_is_least_squares_when_one_model_holds_every_column(q):
    data, _ = Coefficient(n=40, p=5, q=q, beta=1)(rng())
    (region,) = EquivariantWeights(sizes=(5,))(data, rng())
    ols = sm.OLS(data.y, data.design).fit()
    assert_allclose(region.estimate, ols.params[:q])
    assert_allclose(region.se, ols.bse[:q])
    for point in region.estimate + region.se * rng().normal(size=(30, q)) * 2:
        assert region.covers(point) == (ols.f_test((np.eye(q, q + 5), point)).pvalue > 0.05)


def test_equivariant_follows_its_formula():
    data, _ = Coefficient(n=40, p=9, beta=1)(rng())
    method = EquivariantWeights(relative_alphas=(2.0,), x_relative_alphas=(2.0,), **LONG)
    (region,) = method(data, rng())
    x = data.x[:, 0]
    z, y = (part - np.multiply.outer(x, x @ part) / (x @ x) for part in (data.z, data.y))
    (x_fit, x_rss, _), (y_fit, y_rss, _) = (
        enumerated(design, each, 3, 2 * np.mean(each**2)) for design, each in ((data.z, x), (z, y))
    )
    v, gamma = x - x_fit, np.linalg.lstsq(z, y_fit, rcond=None)[0]
    spreads = (x_rss - v @ v) * (y_rss - np.sum((y - y_fit) ** 2))
    variance = (y @ y - y_fit @ y_fit) / 36 * (v @ v) + 0.4**2 * spreads
    assert_allclose(region.estimate, v @ (data.y - data.z @ gamma) / (v @ x), atol=0.01)
    assert_allclose(region.se, np.sqrt(variance) / (v @ x), rtol=0.01)


def test_equivariant_moves_with_a_vector_beta():
    data, _ = Coefficient(n=50, p=60, q=3)(rng())
    shift = np.array([5.0, -2.0, 0.5])
    (before,) = EquivariantWeights()(data, rng())
    (after,) = EquivariantWeights()(replace(data, y=1000 * (data.y + data.x @ shift)), rng())
    assert_allclose(after.lower, 1000 * (before.lower + shift), rtol=1e-7)


@pytest.mark.parametrize("process", [Coefficient(n=80, p=100, beta=1), Variance(n=80, p=100)])
@pytest.mark.slow
def test_equivariant_covers(process):
    method, hits = EquivariantWeights(burn_in=600, steps=1400), []
    for seed in range(150):
        data, truth = process(rng(seed))
        values = truth.values(data.q)
        hits.append(
            [each.covers(values[each.target or "beta"]) for each in method(data, rng(seed))]
        )
    assert np.all(np.mean(hits, axis=0) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / 150))


def test_equivariant_finds_strong_columns_among_very_many():
    z = rng().standard_normal((60, 30_000))
    y = 3 * z[:, [5, 29_000]].sum(axis=1) + rng(1).standard_normal(60)
    noise = EquivariantWeights(burn_in=30, steps=70)(Data(y, z), rng())[1]
    assert noise.estimate[0] < 2  # the variance of y is 19

"""The factors that the paper held fixed, by the moments of large samples."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ewsim
from ewsim import InputError
from ewsim.scenarios.paper import Coefficient, Variance
from tests.helpers import ROOT

N = 200_000
CLOSE = 5 * np.sqrt(2 / N)  # five errors of a Gaussian variance, as a share of it
DEFAULTS = {"snr_y": 2, "correlation": "equicorrelated", "noise_rho": 0, "hetero": 0}
DEFAULTS |= {"noise_dist": "z", "s_delta": 3, "overlap": "independent"}


def sample(process=Coefficient, **factors):
    """The data, with what Z explains of y and what it leaves."""
    data, truth = process(n=N, p=8, **factors)(np.random.default_rng(0))
    signal = data.z @ np.linalg.lstsq(data.z, data.y)[0]
    return data, truth, signal, data.y - signal


@pytest.mark.parametrize("process", [Coefficient, Variance])
@pytest.mark.parametrize("correlation", ["equicorrelated", "toeplitz"])
@pytest.mark.parametrize("snr_y", [0, 0.5, 8])
def test_the_signal_and_the_noise_have_their_variances(process, correlation, snr_y):
    data, truth, signal, noise = sample(process, correlation=correlation, rho=0.7, snr_y=snr_y)
    assert_allclose([signal.var(), noise.var()], [snr_y, 1], rtol=CLOSE, atol=2e-3 + 0.01 * snr_y)
    assert truth.signal_variance == (None if data.q else snr_y)


@pytest.mark.parametrize("dist", ["z", "e"])
def test_toeplitz_columns_and_the_x_that_they_give(dist):
    data = sample(correlation="toeplitz", rho=0.7, dist=dist, q=2, snr_x=4)[0]
    distances = np.abs(np.subtract.outer(range(8), range(8)))
    assert_allclose(np.cov(data.z.T), 0.7**distances, atol=2 * CLOSE)
    assert_allclose(data.x.var(axis=0), 1, rtol=2 * CLOSE)
    assert_allclose(np.linalg.lstsq(data.z, data.x)[1] / N, 0.2, rtol=2 * CLOSE)


@pytest.mark.parametrize("noise_law", ["design", "gaussian"])
@pytest.mark.parametrize(
    ("dist", "noise_dist", "law"),
    [
        ("z", "e", stats.laplace(0, 0.5**0.5)),
        ("z", "t", stats.t(3, 0, 3**-0.5)),
        ("e", "z", "norm"),
    ],
)
def test_the_errors_have_a_law_of_their_own(noise_law, dist, noise_dist, law):
    data = sample(dist=dist, noise_dist=noise_dist, noise_law=noise_law, snr_y=0)[0]
    assert stats.kstest(data.y, getattr(law, "cdf", law)).pvalue > 0.001
    assert stats.kurtosis(data.z[:, 0]) == pytest.approx(3 * (dist == "e"), abs=0.4)


@pytest.mark.parametrize("noise_rho", [0.6, -0.3])
def test_ar1_errors(noise_rho):
    noise = sample(noise_rho=noise_rho)[3]
    moments = [np.mean(noise[lag:] * noise[: N - lag]) for lag in range(3)]
    assert_allclose(moments, noise_rho ** np.arange(3), atol=1.5 * CLOSE)


def test_the_errors_variance_follows_the_first_column_of_x():
    data, _, _, noise = sample(hetero=0.7, q=2)
    design = np.column_stack([np.ones(N), data.x**2])
    assert_allclose(np.linalg.lstsq(design, noise**2)[0], [0.3, 0.7, 0], atol=0.04)


def test_delta_has_a_sparsity_of_its_own():
    gamma, delta, _ = Coefficient(s=3, s_delta=15).draw_coefficients(np.random.default_rng(0))
    tails = [np.sum(np.sort(each)[:-s] ** 2) for each, s in ((gamma, 3), (delta[:, 0], 15))]
    assert_allclose(tails, 100**-0.5)


@pytest.mark.parametrize(("s_delta", "overlap"), [(3, 0), (3, 0.5), (3, 1), (2, 1), (10, 0.25)])
def test_the_share_of_deltas_largest_entries_on_gammas(s_delta, overlap):
    process, rng = Coefficient(p=30, s_delta=s_delta, overlap=overlap), np.random.default_rng(0)
    draws = [process.draw_coefficients(rng) for _ in range(1000)]
    shares = [np.isin(np.argsort(-d[:, 0])[:s_delta], support).mean() for _, d, support in draws]
    assert abs(np.mean(shares) - overlap) <= 4 * stats.sem(shares)
    assert np.ptp(shares) <= 1.001 / s_delta
    assert_allclose([np.sum(delta**2) for _, delta, _ in draws], 2 / 3)


def test_overlap_shows_in_a_large_sample():
    def confounding(overlap):
        data, _, signal, _ = sample(overlap=overlap)
        return np.corrcoef(data.x[:, 0], signal)[0, 1]

    assert confounding(1) == pytest.approx(np.sqrt(2 / 3), abs=0.01)
    assert confounding(0) < 0.1


@pytest.mark.parametrize(
    "factors",
    [
        {"snr_y": -1},
        {"noise_rho": 1},
        {"hetero": 1.5},
        {"s_delta": 0},
        {"overlap": 50},
        {"overlap": 1, "s_delta": 5},
        {"overlap": 0, "p": 5},
    ],
)
def test_a_value_that_cannot_hold_is_refused(factors):
    with pytest.raises(InputError, match=f"{next(iter(factors))} must"):
        ewsim.draw(study="beta", scenario=factors)


@pytest.mark.parametrize("study", ["beta", "table_1"])
def test_naming_the_defaults_changes_no_data_set(study):
    corner = {"snr_x": 1000, "rho": 0.8, "s": 3}
    plain, named = (ewsim.draw(study=study, scenario=corner | more)[0] for more in ({}, DEFAULTS))
    assert_array_equal(plain.y, named.y)


def test_the_stored_records_serve_the_default_in_a_sweep(folder):
    keys = ["study=beta", "methods=[ls]", "reps=4", "scenario.snr_y=[1,2,4]"]
    result = ewsim.run(*keys, reuse=ROOT / "results")
    assert result.results.borrowed == {"results/corrected": {"ls": 4}}
    assert list(result.table().columns) == ["1", "2", "4"]
    assert set(result.summary.query("snr_y != 2")["table"]) == {""}
    assert "hetero" not in result.summary


def test_a_subclass_gets_the_value_that_is_asked_for():
    @dataclass(frozen=True)
    class Strong(Variance):
        snr_y: float = 8.0

    assert (
        ewsim.draw(study="variance", process=Strong, scenario={"snr_y": 2})[1].signal_variance == 2
    )

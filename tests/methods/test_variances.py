"""`ew_mixed`, EigenPrism and Dicker's estimator, and the explained share."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ewsim as api
from ewsim import (
    ChainWarning,
    Data,
    InputError,
    infer,
)
from ewsim.methods import eigenprism
from ewsim.methods.dicker import Dicker
from ewsim.methods.ew_mixed import MixedWeights
from ewsim.methods.shared.spectrum import Spectrum
from ewsim.scenarios.variance_stress import VarianceStress
from tests.helpers import ROOT, summary

TRIAL = pd.read_csv(ROOT / "examples/trial.csv", index_col="sample")
TARGETS = ["signal_variance", "noise_variance", "explained_share"]


def rng(seed=0):
    return np.random.default_rng(seed)


def drawn(n, p, seed=0):
    generator = rng(seed)
    z = generator.standard_normal((n, p))
    y = z[:, 0] + z @ generator.standard_normal(p) / np.sqrt(p) + generator.standard_normal(n)
    return Data(y, z)


def ends(data, method=None):
    regions = (method or MixedWeights())(data, rng())
    return np.array([[*region.lower, *region.upper] for region in regions])


@pytest.mark.parametrize(("n", "p"), [(30, 8), (20, 19), (20, 50)])
def test_the_spectrum_is_that_of_the_whole_matrix(n, p, monkeypatch):
    monkeypatch.setattr("ewsim.methods.shared.spectrum.BLOCK_VALUES", 3 * n)
    data = drawn(n, p)
    z, y = stats.zscore(data.z, ddof=1), stats.zscore(data.y, ddof=1)
    values, vectors = np.linalg.eigh(z @ z.T / p)
    spectrum, rank = Spectrum(data), min(n - 1, p)
    assert_allclose(spectrum.eigenvalues, values[-rank:])
    assert_allclose(spectrum.y, np.abs(y @ vectors[:, -rank:]))
    assert_allclose(spectrum.rest, np.sum((y @ vectors[:, :-rank]) ** 2), atol=1e-10)
    scores = spectrum.rotated_columns()[:, :rank] @ spectrum.y
    assert_allclose(scores, np.abs(y @ z), atol=1e-4)


@pytest.mark.parametrize("method", [MixedWeights(), eigenprism.EigenPrism(), Dicker()])
@pytest.mark.parametrize("shape", [(40, 90), (60, 10)])
def test_units_origins_signs_and_constant_columns_change_nothing(method, shape):
    data = drawn(*shape)
    scales = rng().choice([-1e6, -1e-6, 3], data.p)
    changed = Data(7 - 100 * data.y, np.column_stack([scales * (data.z + 5), np.full(data.n, 0.1)]))
    units = np.array([[1e4], [1e4], [1]])[: len(method.targets)]
    assert_allclose(ends(changed, method) / units, ends(data, method), rtol=1e-5)


@pytest.mark.parametrize("jitter", [0, 1e-9, 1e-4])
def test_copies_of_the_columns_barely_move_the_intervals(jitter):
    data, method = drawn(120, 20), MixedWeights(steps=6000)
    copies = np.hstack([data.z, data.z + jitter * rng(1).standard_normal(data.z.shape)])
    alone = ends(data, method)
    assert np.all(np.abs(ends(Data(data.y, copies), method) - alone) < 0.1 * np.diff(alone))


def test_with_many_rows_the_noise_has_the_chi_squared_interval():
    data = drawn(20_000, 5)
    rss = np.linalg.lstsq(data.centre().z, data.centre().y, rcond=None)[1][0]
    exact = rss / stats.chi2.ppf([0.975, 0.025], 20_000 - 6)
    assert_allclose(ends(data)[1], exact, atol=0.1 * np.diff(exact)[0])


def test_kept_columns_count_as_neither_signal_nor_noise():
    data = replace(drawn(60, 80), kept=(3, 4))
    shifted = replace(data, y=data.y + 50 * data.z[:, 3])
    assert_allclose(ends(shifted), ends(data), rtol=1e-5)
    assert ends(replace(shifted, kept=()))[0, 0] > 1000
    kept, free = (infer(TRIAL, "y", target=TARGETS[0], keep=keep) for keep in ("dose", None))
    assert kept.params.item() < free.params.item()
    with pytest.raises(InputError, match="`keep` does not apply to signal_variance with chive"):
        infer(TRIAL, "y", target=TARGETS[0], keep="dose", method="chive")


def test_clusters_are_refused():
    with pytest.raises(InputError, match="ew_mixed cannot honour clusters"):
        infer(TRIAL, "y", target=TARGETS[1], cluster=np.arange(len(TRIAL)) // 4)
    with pytest.raises(InputError, match="needs independent rows"):
        ends(replace(drawn(20, 5), clusters=np.arange(20) // 2))


def test_chains_that_have_not_settled_give_a_warning():
    data = drawn(60, 300)
    with pytest.warns(ChainWarning, match="`steps` from 3$"):
        infer(data.z, data.y, target=TARGETS[1], steps=3, burn_in=0)


def test_a_long_fit_shows_its_progress(monkeypatch, capsys):
    ends(drawn(20, 5))
    assert not capsys.readouterr().err
    monkeypatch.setattr("ewsim.methods.ew_mixed.LONG_WORK", 0)
    ends(drawn(20, 5))
    assert "1,400 of 1,400 steps" in capsys.readouterr().err


@pytest.mark.parametrize(
    "design", ["no_signal", "tall_150", pytest.param("dense", marks=pytest.mark.slow)]
)
def test_ew_mixed_covers(design):
    reps, method, process = 100, MixedWeights(burn_in=100, steps=400), VarianceStress(design)
    covered = []
    for rep in range(reps):
        data, truth = process(rng(rep))
        values = truth.signal_variance, 1, truth.signal_variance / (1 + truth.signal_variance)
        covered.append(
            [each.covers(v) for each, v in zip(method(data, rng()), values, strict=True)]
        )
    assert np.all(np.mean(covered, axis=0) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / reps))


def test_effects_of_one_size_bring_no_false_columns_into_the_model():
    sizes = [
        MixedWeights()(VarianceStress("alike_30")(rng(rep))[0], rng())[0].tuning["size"]
        for rep in range(5)
    ]
    assert np.mean(sizes) == pytest.approx(30, abs=3)  # and 45 with Gaussian effects alone


@pytest.mark.parametrize("totals", [(0, 1), (1, 0)])
@pytest.mark.parametrize(("n", "p"), [(16, 60), (16, 16), (16, 5)])
def test_eigenprisms_weights_are_those_of_a_general_solver(n, p, totals):
    positive = Spectrum(drawn(n, p)).eigenvalues
    d = np.pad(positive, (0, n - 1 - len(positive)))
    constraints = [
        {"type": "eq", "fun": lambda x: [x[1:].sum() - totals[0], x[1:] @ d - totals[1]]},
        {"type": "ineq", "fun": lambda x: x[0] - np.array([x[1:] @ x[1:], x[1:] ** 2 @ d**2])},
    ]
    solved = optimize.minimize(lambda x: x[0], np.ones(n), constraints=constraints, tol=1e-12)
    assert_allclose(eigenprism.weights(d, *totals), solved.x[1:], atol=1e-4)


@pytest.mark.parametrize("method", [eigenprism.EigenPrism(), Dicker()])
@pytest.mark.parametrize(("n", "p"), [(80, 160), (120, 40)])
def test_the_comparators_are_unbiased_and_their_errors_are_not_too_small(method, n, p):
    reps = 300
    regions = [method(Data(y, z), rng())[:2] for y, z in map(dense_data(n, p), range(reps))]
    estimates, errors = (
        np.array([[getattr(each, name)[0] for each in pair] for pair in regions])
        for name in ("estimate", "se")
    )
    spreads = estimates.std(axis=0)
    assert np.all(np.abs(estimates.mean(axis=0) - [2, 1]) < 3.5 * spreads / np.sqrt(reps))
    ratios = np.sqrt(np.mean(errors**2, axis=0)) / spreads
    assert np.all(ratios > 1 - 3.5 / np.sqrt(2 * reps))
    if isinstance(method, Dicker):  # whose errors are exact in the limit, and no bound
        assert np.all(ratios < 1 + 3.5 / np.sqrt(2 * reps))


def dense_data(n, p):
    def draw(seed):
        generator = rng(seed)
        z = generator.standard_normal((n, p))
        return z.sum(axis=1) * np.sqrt(2 / p) + generator.standard_normal(n), z

    return draw


def test_fit_gives_the_share_by_ew_mixed(ewsim):
    fit = ["fit", ROOT / "examples/trial.csv", "--response=y", "--json"]
    signal, noise, share = (json.loads(ewsim(*fit, f"--target={t}").out)[0] for t in TARGETS)
    assert {signal["method"], noise["method"], share["method"]} == {"EW_mixed"}
    ratio = signal["estimate"] / (signal["estimate"] + noise["estimate"])
    assert 0 < share["lower"] < share["upper"] < 1
    assert share["estimate"] == pytest.approx(ratio, abs=0.02)


def test_a_study_has_the_share_only_if_it_asks(ewsim):
    run = ["run", "study=custom", "process=variance", "scenario.n=30", "scenario.p=40", "reps=3"]
    run += ["methods=[ls,eigenprism]", "out=out"]
    ewsim(*run)
    assert set(summary("out")["target"]) == set(TARGETS[:2])
    assert "Nothing to compute" in ewsim(*run, f"study.targets=[{','.join(TARGETS)}]").out
    shares = summary("out").query("target == 'explained_share'")
    assert set(shares["method"]) == {"EigenPrism"}
    assert not summary("out")["failed"].any()
    assert_allclose(api.load_records("out").query("target == 'explained_share'")["truth"], 2 / 3)


def test_plasmode_serves_the_variances_in_a_study_about_them(ewsim):
    own = ["process=plasmode", f"scenario.file={ROOT / 'examples/trial.csv'}", "scenario.ignore=y"]
    ewsim(
        "run", "study=variance", *own, "scenario.s=[2,all]", "methods=[dicker]", "reps=2", "out=o"
    )
    assert set(summary("o")["target"]) == set(TARGETS[:2])
    assert set(summary("o")["s"]) == {"2", "all"}


def test_dickers_signal_is_unbiased_with_few_rows():
    """The divisor n (n + 1) would make it 18% too low here."""
    rng, estimates = np.random.default_rng(0), []
    for _ in range(6000):
        z = rng.standard_normal((11, 20))
        estimates.append(Dicker()(Data(z.sum(axis=1) / 20**0.5, z), rng)[0].estimate[0])
    assert np.mean(estimates) == pytest.approx(1, abs=4 * np.std(estimates) / 6000**0.5)

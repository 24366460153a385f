"""The stress, held-out and plasmode processes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ewsim.scenarios.designs import decaying_index, toeplitz
from ewsim.scenarios.plasmode import Plasmode
from ewsim.scenarios.stress import HeldOut, Stress
from ewsim.scenarios.variance_stress import VarianceHeldOut, VarianceStress
from tests.helpers import ROOT, summary


def test_the_chain_and_the_index_have_their_moments():
    z = toeplitz(40_000, 6, 0.5, np.random.default_rng(0))
    expected = 0.5 ** np.abs(np.subtract.outer(range(6), range(6)))
    np.testing.assert_allclose(np.cov(z.T), expected, atol=0.03)  # four standard errors
    assert decaying_index(z, 0.5).var() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("process", "design"), [(kind, name) for kind in (Stress, HeldOut) for name in kind.designs]
)
def test_beta_is_the_effect_of_x(process, design):
    (low, _), (high, truth) = (process(design, b)(np.random.default_rng(0)) for b in (0.0, 2.0))
    np.testing.assert_allclose(high.y - low.y, truth.beta * low.x[:, 0], atol=1e-12)


def test_plasmode_uses_the_files_columns():
    process = Plasmode(str(ROOT / "examples/trial.csv"), s=3, near=True, columns=50, ignore="y")
    data, truth = process(np.random.default_rng(0))
    table = pd.read_csv(ROOT / "examples/trial.csv").drop(columns=["sample", "y"])
    table = table[table.std().nlargest(50).index]
    correlations = np.corrcoef(data.design.T, table.T)[:50, 50:]
    np.testing.assert_allclose(correlations.max(axis=0), 1)
    assert set(truth.support) < set(np.argsort(-np.abs(data.x[:, 0] @ data.z))[:20])


@pytest.mark.slow
def test_any_change_to_a_plasmodes_file_is_a_change_to_the_process(ewsim):
    text = (ROOT / "examples/trial.csv").read_text()
    run = ["run", "study=beta", "process=plasmode", "scenario.file=mine.csv", "scenario.beta=1"]
    run += ["scenario.s=2", "methods=[ls]", "reps=3", "jobs=1", "out=out"]
    assert "mine.csv" in ewsim(*run, code=2).err
    Path("mine.csv").write_text(text)
    ewsim(*run)
    Path("mine.csv").write_text(text.replace("\n", "\r\n"))
    assert "Nothing to compute" in ewsim(*run).out
    Path("mine.csv").write_text(f"{text.rstrip()}001\n")
    assert "plasmode no longer gives the stored data" in ewsim(*run).err
    assert summary("out")[["beta", "s", "reps"]].iloc[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("process", "name"),
    [(kind, name) for kind in (VarianceStress, VarianceHeldOut) for name in kind.designs],
)
def test_a_design_for_the_variances_has_the_variances_that_it_states(process, name):
    """On many rows and few columns."""
    design, rng, n, p = process.designs[name], np.random.default_rng(0), 20_000, 20
    z, variance_of = design.columns(n, p, rng)
    coef, errors = rng.uniform(-0.5, 1, p), design.errors(z, rng)
    for values, variance in ((z @ coef, variance_of(coef)), (errors, 1), (z[:, -1], 1)):
        assert abs(np.mean(values**2) - variance) < 4 * np.std(values**2) / np.sqrt(n)
    data, truth = process(name)(rng)
    assert (data.n, data.p, truth.signal_variance) == (design.n, design.p, design.signal)


FILE = ROOT / "examples/trial.csv"


def test_plasmode_confounds_with_all_columns():
    data, truth = Plasmode(str(FILE), s="all", ignore="y")(np.random.default_rng(0))
    assert sorted(truth.support) == list(range(data.p))

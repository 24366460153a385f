"""How often each guard of `run` speaks on a study that has nothing wrong in it."""

import itertools

import numpy as np
import pytest

from ewsim import Data, Truth
from ewsim.aggregate.status import doubts_about_data
from ewsim.plugins.calling import _is_positive_definite
from ewsim.records.current import read_current
from ewsim.simulation.grid import centring_note
from ewsim.simulation.replication import NUDGE, is_same_data, signature
from tests.helpers import ROOT, SMALL

LAWS = {
    "normal": lambda rng, size: rng.standard_normal(size),
    "t3": lambda rng, size: rng.standard_t(3, size),
    "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    "signs": lambda rng, size: rng.choice([-1.0, 1.0], size),
}


def data_sets(law, count):
    rng = np.random.default_rng(0)
    for (n, p), _ in itertools.product([(30, 5), (30, 300), (100, 300)], range(count)):
        values = LAWS[law](rng, (n, p + 2))
        yield Data(values[:, 0], values[:, 2:], values[:, 1])


@pytest.fixture(scope="module")
def paper():
    return read_current(ROOT / "results")


@pytest.mark.parametrize("law", LAWS)
def test_the_note_on_centring(paper, law):
    entry = next(each for each in paper.entries if each.method.path == "ew")
    notes = [centring_note(entry.scenario, data, [entry.method]) for data in data_sets(law, 100)]
    assert sum(map(bool, notes)) == 0  # of 300


def test_data_that_differ_by_rounding_count_as_the_same():
    rng, alarms = np.random.default_rng(1), 0
    for data in (data for law in LAWS for data in data_sets(law, 25)):
        parts = [
            each * (1 + NUDGE * rng.normal(size=each.shape)) for each in (data.y, data.z, data.x)
        ]
        stored, fresh = (signature((each, Truth(0)), {}) for each in (data, Data(*parts)))
        alarms += not is_same_data(float(np.float32(stored)), fresh)
    assert alarms == 0  # of 300


def test_no_scenario_of_the_paper_seems_to_repeat_its_data(paper):
    assert len({each.scenario.id for each in paper.entries}) > 100
    assert list(doubts_about_data(paper)) == []


def test_covariances_in_any_units_are_positive_definite():
    rng, alarms = np.random.default_rng(0), 0
    for q, rho, _ in itertools.product((2, 3, 10), (0, 0.9, 0.9999), range(40)):
        x = np.sqrt(1 - rho) * rng.normal(size=(30, q)) + np.sqrt(rho) * rng.normal(size=(30, 1))
        x *= 10.0 ** rng.uniform(-4, 4, q)
        alarms += not _is_positive_definite(np.linalg.inv(x.T @ x), q)
    assert alarms == 0  # of 360


@pytest.mark.slow
def test_the_spot_check_passes_unchanged_methods(ewsim, folder):
    run = ["run", *SMALL, "methods=[ls,dla,silm,ew,dml,plugins.plain]", "reps=20", "out=out"]
    ewsim(*run)
    assert "120 of 120 stored calls again, and those gave the same" in ewsim(*run, "recheck=20").err
    assert read_current(folder / "out").set_aside == 0


@pytest.mark.slow
def test_a_method_that_fails_in_half_its_calls_is_not_given_up(ewsim):
    run = ["run", "study=custom", "process=plugins.flat", "methods=[plugins.faulty]", "reps=30"]
    assert "gets no more" not in ewsim(*run, "-m", f"seed={','.join(map(str, range(20)))}").err

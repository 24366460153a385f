"""Rows that repeat or determine each other, and those that only tie by chance."""

import numpy as np
import pandas as pd
import pytest

from ewsim import Data, ReliabilityWarning, infer
from ewsim.methods.ew_mixed import MixedWeights
from ewsim.methods.shared.repeats import certain_repeats, likely_repeats

SHARE = ["--target=explained_share"]


def test_repeated_rows_are_named_and_left_out(fit):
    row, said = fit("repeated_rows.csv", *SHARE)
    assert list(row[["estimate", "lower", "upper"]]) == pytest.approx([0.73, 0.23, 0.98], abs=0.04)
    assert "lines 82, 83, 84, 85, 86" in said
    assert "make most intervals too short" in fit("repeated_rows.csv", "--of=g0")[1]


def test_rows_of_a_discrete_table_may_tie():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=(200, 3)).astype(float)
    for y in (z[:, 0] + (rng.random(200) < 0.1), rng.normal(size=200).round(1)):
        assert len(certain_repeats(y, z)) == 0


def test_rows_that_were_centred_in_batches(fit):
    row, said = fit("centred_in_batches.csv", *SHARE)
    assert row["lower"] < 0.3 < 0.9 < row["upper"] < 1
    assert "centred in batches" in said


@pytest.mark.parametrize("decimals", [2, 12])
def test_centring_in_batches_is_like_keeping_the_batches(decimals):
    rng, batch = np.random.default_rng(0), np.arange(90) // 9
    z = rng.standard_normal((90, 120))
    values = pd.DataFrame(np.column_stack([z[:, :3].sum(axis=1) + rng.normal(size=90), z]))
    centred = (values - values.groupby(batch).transform("mean")).round(decimals).to_numpy()
    kept = Data(values[0], np.hstack([np.eye(10)[batch], z]), kept=tuple(range(10)))
    found, right = (
        np.ravel([(each.lower, each.upper) for each in MixedWeights(steps=6000)(data, rng)])
        for data in (Data(centred[:, 0], centred[:, 1:]), kept)
    )
    assert found == pytest.approx(right, rel=0.1)


def test_rare_markers_do_not_explain_a_coin_toss(fit):
    assert fit("rare_markers.csv", *SHARE)[0]["lower"] < 0.01


def test_chance_ties_are_no_copies(fit):
    row, said = fit("blood_pressure.csv", "--target=noise_variance")
    assert (row["estimate"], said) == (pytest.approx(232, abs=2), "")


def test_a_trial_that_was_pasted_twice_keeps_its_rows_with_a_warning():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(20, 70, 200), rng.integers(2, size=(200, 2))])
    x, y = np.tile(x, (2, 1)), np.tile(rng.normal(size=200), 2)
    with pytest.warns(ReliabilityWarning, match="if they are copies"):
        assert infer(x, y, target="noise_variance").nobs == 400


@pytest.mark.parametrize("count", [2, 3, 4, 30])
def test_a_point_mass_is_no_copy(count):
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(300, 6)) * (np.arange(300) >= count)[:, None]
    assert len(likely_repeats(values[:, 0], values[:, 1:])) == 0


def test_copies_of_one_row_are_named_and_kept():
    values = np.random.default_rng(0).normal(size=(40, 11))[[*range(40), 0, 0]]
    with pytest.warns(ReliabilityWarning, match="rows 40, 41.*if they are copies"):
        assert infer(values[:, 1:], values[:, 0], target="noise_variance").nobs == 42


def test_copies_are_found_although_most_responses_are_0():
    rng = np.random.default_rng(0)
    y, x = rng.lognormal(size=300) * (rng.random(300) < 0.3), rng.normal(size=(300, 2))
    rows = [*range(300), *range(150)]
    assert likely_repeats(y[rows], x[rows]).tolist() == list(range(300, 450))
    again = rng.lognormal(size=300) * (rng.random(300) < 0.3)  # a second visit is no copy
    assert len(likely_repeats(np.append(y, again), np.vstack([x, x]))) == 0


@pytest.mark.parametrize("times", [2, 3, 5])
def test_a_stacked_table_is_found_and_keeps_its_chance_ties(times):
    once = np.random.default_rng(0).normal(size=(2000, 3)).round(1)
    assert len(np.unique(once, axis=0)) < 2000
    values = np.tile(once, (times, 1))
    left = np.delete(values, likely_repeats(values[:, 0], values[:, 1:]), axis=0)
    assert sorted(left.tolist()) == sorted(once.tolist())


def test_a_short_table_that_is_stacked_five_times():
    values = np.tile(np.random.default_rng(0).normal(size=(20, 6)), (5, 1))
    assert len(certain_repeats(values[:, 0], values[:, 1:])) == 80

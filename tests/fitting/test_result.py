"""What a result of `infer` holds beside its intervals."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ewsim import InputError, infer
from ewsim.scenarios.stress import Confounded
from tests.helpers import ROOT

FILE = ROOT / "examples/trial.csv"


TRIAL = pd.read_csv(FILE, index_col="sample")


FEW = TRIAL[["y", "dose", "age", "gene3", "gene40", *(f"gene{j}" for j in range(5, 15))]]


SECOND = ["lower_without_sparsity", "upper_without_sparsity"]


def test_the_second_interval_is_ew_mixeds_and_changes_nothing_else():
    both, alone = (infer(TRIAL, "y", "dose", second_interval=each).table for each in (True, False))
    assert_allclose(
        both[SECOND], infer(TRIAL, "y", "dose", method="ew_mixed", most_chains=1).conf_int()
    )
    assert alone[SECOND].isna().all(axis=None)
    pd.testing.assert_frame_equal(both.drop(columns=SECOND), alone.drop(columns=SECOND))


def test_a_finding_that_rests_on_sparsity_is_named():
    data = Confounded("all_200", beta=0)(np.random.default_rng(0))[0]
    result = infer(np.hstack([data.x, data.z]), data.y, 0)
    assert "excludes 0 only if few columns confound" in str(result)
    assert "excludes 0 only if" not in str(infer(TRIAL, "y", "dose"))


def test_with_clusters_it_is_left_empty_with_a_note(caplog):
    result = infer(TRIAL, "y", "dose", cluster=np.arange(80) // 2)
    assert result.table[SECOND].isna().all(axis=None)
    assert "cannot allow for clusters" in caplog.text


def test_several_methods_give_the_rows_of_each_alone():
    methods = ["ew_joint", "dml", "double_selection"]
    result = infer(FEW, "y", ["dose", "age"], method=",".join(methods))
    alone = pd.concat([infer(FEW, "y", ["dose", "age"], method=each).table for each in methods])
    together, alone = (
        each.set_index(["name", "method"]).sort_index() for each in (result.table, alone)
    )
    assert_allclose(together[["lower", "upper"]], alone[["lower", "upper"]])
    assert "EW_joint = OLS" in str(result)
    with pytest.raises(InputError, match="named twice"):
        infer(FEW, "y", "dose", method="dml,dml")


def test_the_json_has_the_degrees_of_freedom_and_the_controls(ewsim):
    words = "--response=y", "--of=dose", "--method=ew_joint,double_selection", "--json"
    for row in json.loads(ewsim("fit", FILE, *words, "--no-second-interval").out):
        assert 10 < row["dof"] < 80
        assert row["controls"]["gene3"] == 1
        assert "dose" not in row["controls"]


def test_all_columns_end_with_the_discoveries():
    result = infer(FEW, "y", "all", adjust="holm")
    sentence, _, _, *strongest = str(result).split("\n\n")[-1].splitlines()
    assert "3 of 14 columns, with an adjusted p-value under 0.05" in sentence
    assert {line.split()[0] for line in strongest[:3]} == {"dose", "gene3", "gene40"}


def test_fit_repeats_the_split():
    def spread(**settings):
        fits = (infer(FEW, "y", "dose", method="dml", seed=seed, **settings) for seed in range(6))
        return np.std([each.params.item() for each in fits])

    assert spread() < spread(repeats=1) / 3

"""Each row of a method succeeds or fails by itself, and gains nothing by failing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ewsim as api
from ewsim import InputError, Region, ReliabilityWarning
from ewsim.plugins.calling import checked_rows
from ewsim.records.verify import difference
from ewsim.simulation.replication import Record
from tests import user_plugins as plugins
from tests.helpers import ROOT, SMALL, assert_compiles, summary

RUN = ["run", *SMALL, "jobs=1", "out=out"]


def counts():
    return summary("out").groupby("method")[["reps", "failed"]].first().apply(tuple, axis=1)


def test_a_missing_row_is_a_failure_and_does_not_outrank_its_twin(ewsim):
    ran = ewsim(*RUN, "methods=[plugins.picky]", "reps=100")
    misses = int(
        (~api.load_records("out").query("label == 'always'")["covered"].astype(bool)).sum()
    )
    assert counts().to_dict() == {"always": (100, 0), "when_easy": (100 - misses, misses)}
    assert f"{misses} x picky: the row when_easy is missing" in ran.err
    ranking = pd.read_csv("out/ranking.csv")
    assert ranking["method"].tolist() == ["always", "when_easy"]
    assert ranking["valid_share"].tolist() == [0, 0]


@pytest.mark.slow
def test_a_broken_row_fails_alone(ewsim):
    run = [*RUN, "methods=[plugins.half_broken,plugins.first_response]", "reps=30"]
    assert "the row fragile: the estimate is NaN" in ewsim(*run).err
    broken = int((api.load_records("out").query("label == 'first_response'")["estimate"] > 0).sum())
    assert (counts()["good"], counts()["fragile"]) == ((30, 0), (30 - broken, broken))
    assert "Nothing to compute" in ewsim(*run).out
    assert f"0 of {broken} calls" in ewsim(*run, "retry_failed=true").err
    assert "the row fragile" in ewsim("replay", "out", code=1).err
    ewsim("compact", "out")
    ewsim("verify", "out")
    with pytest.raises(InputError, match="the row fragile fails"):
        api.check_method(
            lambda data, rng: [plugins.plain(data, rng), Region(np.nan, 0, 1, label="fragile")]
        )


def test_a_broken_row_leaves_the_others_on_a_users_data():
    trial = pd.read_csv(ROOT / "examples/trial.csv", index_col="sample").sort_values("y")[::-1]
    with pytest.warns(ReliabilityWarning, match="The first is fragile for 'dose'"):
        table = api.infer(trial, "y", "dose", method=plugins.half_broken).table
    assert table.set_index("method")["lower"].isna().to_dict() == {"good": False, "fragile": True}


@pytest.mark.slow
@pytest.mark.figures
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_unbounded_interval_is_an_answer_and_touching_zero_is_no_rejection(ewsim):
    ewsim(*RUN, "methods=[plugins.one_sided,ls]", "reps=3", "scenario.rho=[0,0.5]")
    ewsim("tables", "out", "--against", "all")
    values = summary("out").query("method != 'LS'").groupby("metric")["value"].agg(set)
    assert values.to_dict() == {"coverage": {1}, "length": {np.inf}}
    power = pd.read_csv("out/performance.csv").query("metric == 'power' and method != 'LS'")
    assert set(power["value"]) == {0}
    ewsim("verify", "out")
    assert_compiles("out")


def test_an_infinite_length_hides_no_difference():
    stored = Record("s", "m", "v", 0, 0.0, None, "beta", "m", 0, 0.0, 1.0, None, 0.5, np.inf, False)
    assert not difference([stored], [stored])
    assert "lower of m" in difference([stored], [stored._replace(lower=0.6)])


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    "covariance",
    [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[1, 0], [0, -1]], [[1, 0.5], [0, 1]], [[-1]]],
)
def test_a_covariance_that_is_not_positive_definite_is_no_answer(covariance):
    q = len(covariance)
    with pytest.raises(InputError, match="positive definite"):
        checked_rows(Region.wald(np.ones(q), covariance, 0.95), plugins.plain, "mine", q)


def test_the_units_of_the_coefficients_do_not_make_a_covariance_singular():
    region = Region.wald([0, 0], [[1e20, 0.9], [0.9, 1e-20]], 0.95)
    assert checked_rows(region, plugins.plain, "mine", 2)[0].covers([0, 0])


def test_a_process_that_seeds_itself_is_warned_of(ewsim):
    Path("frozen.py").write_text(
        "import numpy, plugins\n"
        "def process(rng): return plugins.flat(numpy.random.default_rng(1))\n"
    )
    run = ["run", "study=custom", "methods=[plugins.plain]", "reps=3", "out=out"]
    assert "come again" not in ewsim(*run, "process=plugins.flat").err
    assert "come again in 1 scenario (frozen.process)" in ewsim(*run, "process=frozen.process").err
    assert "come again" in Path("out/report.html").read_text()

"""`competitors` adds to `methods`, wherever that can be given."""

from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import ewsim as api
from ewsim import InputError, Region
from tests.helpers import SMALL


def flat(data, rng, width=1.0):
    return Region(0, -width, width)


def planned(*words, **keys):
    return api.dry_run(*SMALL, "reps=1", *words, **keys).set_index("method")["calls"].to_dict()


def test_they_run_beside_the_studys_own_methods(ewsim):
    assert planned("competitors=[plugins.plain]") == planned() | {"plain": 1}


@pytest.mark.parametrize("competitors", [[flat], flat, {"flat": flat}])
def test_objects_in_python(folder, competitors):
    keys = {"reps": 2, "method": {"flat": {"width": 3}}}
    added = api.run(*SMALL, methods=["ls"], competitors=competitors, **keys)
    assert_frame_equal(added.summary, api.run(*SMALL, methods=["ls", flat], **keys).summary)
    assert added.summary["value"].iloc[-1] == 6


def test_in_a_config_and_in_a_sweep(ewsim):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text("# @package _global_\ncompetitors: [ols]\n")
    assert planned("+experiment=mine", "methods=[ls]", config_dir="conf") == {"ls": 1, "ols": 1}
    swept = planned("methods=[ls]", "competitors=[ols],[plugins.plain]", "seed=1,2", multirun=True)
    assert swept == {"ls": 2, "ols": 2, "plain": 2}


def test_with_reuse_through_a_launcher(ewsim):
    api.run(*SMALL, "methods=[ls]", "reps=2", out="source")
    study = [*SMALL, "methods=[ls]", "competitors=[plugins.plain]", "reps=3"]
    launched = api.run(*study, "hydra/launcher=submitit_local", reuse="source", out="out")
    assert_frame_equal(launched.summary, api.run(*study).summary)
    assert launched.results.borrowed == {"source": {"ls": 2}}


def test_a_competitor_never_takes_the_place_of_a_method(folder):
    with pytest.raises(InputError, match="ols is among the methods"):
        planned("methods=[ols]", competitors={"ols": flat})
    assert planned("methods=[ols]", competitors=None) == {"ols": 1}


def test_an_unknown_one_is_refused(folder):
    with pytest.raises(InputError, match="did you mean 'ols'"):
        planned("competitors=[olss]")


def test_a_run_points_to_the_corrected_reading_only_beside_a_slip(ewsim, capsys):
    def points(*words):
        planned("methods=[ls,dml]", *words)
        return "reading=corrected" in capsys.readouterr().err

    assert points("competitors=[plugins.plain]", "reading=published")
    assert not points("competitors=[plugins.plain]")
    assert not points("reading=published")

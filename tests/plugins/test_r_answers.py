"""What a method in R is given, and the forms that its answer may take."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ewsim import Region, run
from tests.helpers import ROOT, needs_r

pytestmark = needs_r
TOYS = ["study=custom", "process=toys.small", "reps=3"]
NUMBERS = ["estimate", "lower", "upper"]


@pytest.fixture(autouse=True)
def _cases(folder):
    shutil.copytree(ROOT / "tests/cases/defaults", folder, dirs_exist_ok=True)


def records(*keys):
    found = run(*TOYS, *keys).records
    assert found["error"].isna().all()
    return found.sort_values("rep", kind="stable").groupby("label")[NUMBERS].get_group


@pytest.mark.parametrize("file", ["alpha.R", "lambda.R"])
def test_a_method_without_a_level_is_refused_before_any_work(ewsim, file):
    for words in (["run", *TOYS, f"methods=[{file}]", "out=out"], ["check", file]):
        assert "there is no level. Write function(y, x, z, level)" in ewsim(*words, code=2).err
    assert not Path("out").exists()


def test_capitals_are_small_letters():
    Path("small.R").write_text(Path("capitals.R").read_text().lower())
    of = records("methods=[capitals.R,small.R]")
    assert_allclose(of("capitals"), of("small"))


def test_a_nested_setting_arrives_as_its_default_is():
    given = records("methods=[groups.R]", "method.groups.groups=[[2,1],[3,3]]")("groups")
    assert_allclose(given, records("methods=[groups.R]")("groups"))


def test_a_named_vector_is_one_row_and_a_data_frame_several():
    of = records("methods=[vector.R,frame.R]")
    assert_allclose(of("vector"), of("long"))
    assert len(of("vector")) == len(of("short")) == 3


def wald(data, rng):
    design = np.column_stack([data.design, np.ones(data.n)])
    coef, (squares,), *_ = np.linalg.lstsq(design, data.y)
    dof, q = data.n - design.shape[1], data.q
    covariance = np.linalg.inv(design.T @ design)[:q, :q] * squares / dof
    return Region.wald(coef[:q], covariance, data.level, dof)


def test_a_covariance_means_what_it_does_in_python():
    keys = {"scenario": {"p": 10, "q": [1, 3]}, "methods": ["ellipsoid.R", wald], "reps": 30}
    found = run(study="beta", **keys).records.sort_values(["q", "rep", "coordinate"])
    columns = [*NUMBERS, "se", "covered", "region_width"]
    in_r, in_python = (own[columns].astype(float) for _, own in found.groupby("method"))
    assert_allclose(in_r, in_python, rtol=1e-8)


def test_check_tries_two_levels(ewsim):
    Path("upside.R").write_text(Path("alpha.R").read_text().replace("alpha", "level"))
    assert "larger at the level 0.8 than at 0.95" in ewsim("check", "upside.R", code=1).err
    assert ewsim("check", "vector.R").err == ""


def test_a_closure_starts_afresh_and_a_nested_name_keeps_its_dot():
    Path("warm.R").write_text(
        "method <- local({ count <- 0; function(y, x, z, level, control = list()) {\n"
        "  count <<- count + control$max.iter; list(estimate = 0, lower = 0, upper = count) } })"
    )
    found = run(*TOYS, methods=["warm.R"], method={"warm": {"control": {"max.iter": 7}}}).records
    assert set(found["upper"]) == {7}

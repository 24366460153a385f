"""A design is a table, and a factor or a setting may follow a factor."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ewsim as api
from ewsim import InputError
from ewsim.records import store
from tests.helpers import ROOT, summary

LS = ["study=beta", "methods=[ls]", "reps=2"]
TOYS = ["study=custom", "process=toys.small", "reps=3"]
ROWS = "scenarios=[{n:20,p:30,rho:0.5},{n:40,p:60,dist:t}]"
FRAME = pd.DataFrame({"n": [20, 40], "p": [30, 60], "rho": [0.5, None], "dist": [None, "t"]})


@pytest.fixture(autouse=True)
def _toys(folder):
    shutil.copy(ROOT / "tests/cases/defaults/toys.py", ".")


def places(result, *factors):
    return sorted(set(result.summary[list(factors)].itertuples(index=False, name=None)))


def test_rows_are_crossed_with_the_lists_and_keep_the_studys_other_values():
    result = api.run(*LS, ROWS, "scenario.s=[2,3]")
    rows = [(20, 30, 0.5, "z"), (40, 60, 0, "t")]
    assert places(result, "n", "p", "rho", "dist", "s") == [(*r, s) for r in rows for s in (2, 3)]


SAVED = {
    "plain": lambda: FRAME.to_csv("a b.csv", index=False),
    "pandas": lambda: FRAME.to_csv("a b.csv"),
    "R": lambda: FRAME.set_axis([1, 2]).to_csv("a b.csv", na_rep="NA", quoting=2),
    "German": lambda: FRAME.to_csv("a b.csv", index=False, sep=";", decimal=","),
    "Excel": lambda: FRAME.to_csv("a b.csv", index=False, sep="\t", encoding="utf-16"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_the_same_study(form):
    SAVED[form]()
    assert_frame_equal(api.run(*LS, "scenarios=a b.csv").summary, api.run(*LS, ROWS).summary)


@pytest.mark.parametrize(
    ("text", "factors", "expected"),
    [
        ("snr_y\n1,5\n2,5\n", ["snr_y"], [(1.5,), (2.5,)]),
        ("n,p\n100,200\n200,400\n", ["n", "p"], [(100, 200), (200, 400)]),
        ("dist,noise_dist\ne,z\nt,z\n", ["dist", "noise_dist"], [("e", "z"), ("t", "z")]),
    ],
)
def test_a_narrow_file(text, factors, expected):
    Path("a.csv").write_text(text)
    assert places(api.run(*LS, scenarios=Path("a.csv")), *factors) == expected


def test_a_scenario_has_the_same_data_however_it_was_named():
    named = api.run(*LS, scenario={"n": 20, "p": 30, "rho": 0.5}).records
    for table in (FRAME[:1], FRAME[:1].set_index("n"), [{"rho": 0.5, "p": 30.0, "n": 20}]):
        rows = api.run(*LS, scenarios=table).records
        assert_frame_equal(rows.drop(columns="seconds"), named.drop(columns="seconds"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["scenarios=[{n:20,roh:0.5}]"], "unknown factor in scenarios 'roh'; did you mean 'rho'"),
        (["scenarios=[{n:20}]", "scenario.n=30"], "every row of scenarios sets it"),
        (["scenarios=[{n:20}]", "seed=${scenario.n}"], "only a factor or a setting"),
        (["scenarios={n:20}"], "a file, or a list such as"),
        (["scenarios=[]"], "a file, or a list such as"),
        (["scenarios=absent.csv"], "absent.csv: cannot read it"),
        (["scenario.p=${scenario.m}"], "cannot resolve scenario.p"),
        (["scenario.p=${scenario.n}", "scenario.n=${scenario.p}"], "cannot resolve"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        api.run(*LS, *keys)


@pytest.mark.parametrize(
    "sizes", ["scenario.n=[20,40]", "scenario.n=20,40", "scenarios=[{n:20},{n:40}]"]
)
def test_a_factor_follows_another(sizes):
    result = api.run(*LS, sizes, "scenario.p=${scenario.n}", multirun=True)
    assert places(result, "n", "p") == [(20, 20), (40, 40)]


@pytest.mark.parametrize("values", ["[3,15]", "3,15"])
@pytest.mark.parametrize("rule", ["[${scenario.s}]", "${scenario.s}", "${oc.select:scenario.s,5}"])
def test_a_setting_follows_a_factor(values, rule):
    keys = ["methods=[ew]", "scenario.p=30", "method.ew.steps=50", "method.ew.burn_in=10"]
    result = api.run(*LS, *keys, f"scenario.s={values}", f"method.ew.sizes={rule}", multirun=True)
    sizes = result.tuning.query("tuning == 'y.u'")
    assert set(zip(sizes["s"], sizes["tuning_value"], strict=True)) == {(3, "3"), (15, "15")}
    assert sorted(result.ranking["method"]) == ["EW_I", "EW_II", "EW_III"]
    assert set(result.ranking["scenarios"]) == {2}


def test_such_a_method_is_topped_up_checked_and_replaced_like_any_other(ewsim):
    run = ["run", *TOYS, "methods=[toys.shrunk]", "out=out"]
    rule = "method.shrunk.penalty=${scenario.n}"
    ewsim(*run, rule)  # at the process's own default
    assert "0 of 3 calls" in ewsim(*run, rule, "scenario.n=40").err
    followed = summary("out")
    ewsim("verify", "out")
    assert "penalty=${scenario.n}" in ewsim(*run, "method.shrunk.penalty=40", "scenario.n=40").err
    assert list(summary("out")["value"]) == list(followed.query("n == 40")["value"])
    assert "Nothing to compute" in ewsim(*run, rule, "scenario.n=40").out
    assert_frame_equal(summary("out"), followed)


@pytest.mark.parametrize("values", ["[2,1,0.5],[3,3]", "[[2,1,0.5],[3,3]]"])
def test_a_list_is_one_value_if_the_default_is_a_vector(values):
    keys = ["process=toys.with_vector", "methods=[ols]", f"scenario.gamma={values}"]
    assert places(api.run(*TOYS, *keys, multirun=True), "gamma") == [("[2, 1, 0.5]",), ("[3, 3]",)]


def test_a_run_outside_a_sweep_is_one_of_its_points(ewsim):
    run = ["run", "-m", *TOYS, "methods=[toys.shrunk]", "out=out"]
    for values, shown in (("2,3", [2, 3]), ("8", [2, 3, 8]), ("2,3,8", [2, 3, 8])):
        ewsim(*run, f"method.shrunk.stretch={values}")
        assert list(summary("out").query("metric == 'length'")["method.shrunk.stretch"]) == shown


def test_a_number_that_is_added_later_takes_its_place_by_size():
    for values, shown in (([0.9, 0], ["0.9", "0"]), (0.3, ["0", "0.3", "0.9"])):
        assert list(api.run(*LS, scenario={"rho": values}, out="out").table().columns) == shown


@pytest.mark.figures
def test_a_factor_that_moves_with_the_axis_gets_no_panels():
    result = api.run(*LS, "scenario={n:50,p:100},{n:100,p:200}", multirun=True)
    (axes,) = result.plot("length", x="n").axes
    assert list(axes.lines[0].get_xdata()) == [50, 100]
    assert axes.get_xlabel() == "n; p = 100, 200"


def test_draw_gives_what_a_run_uses():
    def echo(data, rng):
        return api.Region(data.y.sum(), 0, data.level)

    keys = {"study": "beta", "seed": 5, "level": 0.9, "scenarios": [{"p": 9, "beta": 2}]}
    record = api.run(**keys, methods=[echo], reps=4).records.iloc[3]
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    data, truth = api.draw(rep=3, **keys)
    assert [data.y.sum(), data.level, truth.beta] == pytest.approx([record.estimate, 0.9, 2])
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002
    with pytest.raises(InputError, match="needs one scenario"):
        api.draw(study="table_1")


def test_rows_work_with_competitors_reuse_a_sweep_and_a_dry_run():
    keys = ["study=table_1", "scenarios=[{s:3,rho:0},{s:15,rho:0.8}]", "methods=[ls]", "reps=2"]
    keys += ["competitors=[toys.zero]", f"reuse={ROOT / 'results'}", "seed=1,1903"]
    assert api.dry_run(*keys, multirun=True).attrs["reused"] == 8
    assert len(api.run(*keys, multirun=True).records) == 32
    beyond = api.run("study=table_1", "scenarios=[{n:50}]", "methods=[ls]", "reps=1")
    assert set(beyond.summary["reading"]) == {"corrected"}


@pytest.mark.slow
def test_an_archive_holds_the_table(ewsim):
    keys = ["competitors=[toys.shrunk]", "method.shrunk.penalty=${scenario.n}", "scenario.p=5"]
    FRAME.drop(columns="p").to_csv("rows.csv", index=False)
    ewsim("run", *LS, *keys, "scenarios=rows.csv", "out=out")
    assert "Your files in it: rows.csv, toys.py" in ewsim("archive", "out", "a.zip").out
    with zipfile.ZipFile("a.zip") as archive:
        assert "Not all combinations were run" in archive.read("README.md").decode()


def test_a_header_that_lacks_a_name_is_refused():
    Path("a.csv").write_text("s,n\n3,50,100\n5,100,200\n")
    with pytest.raises(InputError, match="column 1 has no name"):
        api.run(*LS, "scenarios=a.csv")


def test_a_run_of_an_earlier_format_keeps_its_cells_beside_a_sweep(ewsim, monkeypatch):
    run = ["run", "-m", *TOYS, "methods=[toys.shrunk]", "out=out"]
    ewsim(*run, "seed=7")
    ewsim(*run, "method.shrunk.stretch=1,2")
    stored = store.read(Path("out"))
    with monkeypatch.context() as patch:
        patch.setattr(store, "FORMAT", 4)
        store.write_merged(Path("old"), stored.plans, stored.records)
    for name in ("_upgraded_scenario", "_upgraded_method"):  # since they have today's ids
        monkeypatch.setattr(f"ewsim.records.migration.{name}", lambda each: each)
    assert len(api.load("old").cells) == 3
    ewsim(*run, "seed=7", "out=new")
    assert "command with seed=7" in ewsim(*run, "method.shrunk.stretch=1,2", "out=new").err


def test_a_sweep_of_fixed_and_following_values_loses_no_cell():
    keys = ["methods=[toys.shrunk]", "scenario.n=[20,30]", "method.shrunk.penalty=20,${scenario.n}"]
    assert list(api.run(*TOYS, *keys, multirun=True).ranking["scenarios"]) == [2, 2]


def test_a_sweep_over_files():
    for n in (20, 30):
        Path(f"{n}.csv").write_text(f"n\n{n}\n")
    assert places(api.run(*LS, "scenarios=20.csv,30.csv", multirun=True), "n") == [(20,), (30,)]

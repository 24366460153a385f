"""Figures along a factor, and the layout of a user's own study."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ewsim as api
from ewsim import Data, InputError, Region, Truth
from ewsim.aggregate.metrics import METRICS
from ewsim.report.figures import plots

SHIFTS = [0, 0.02, 9, 0.01, 0.03, 0.04, 0.05, 8, 7]


def process(rng, beta=0.0, shift=0.0):
    return Data(beta + shift + rng.normal(size=4), np.eye(4), np.ones(4)), Truth(beta)


def usual(data, rng):
    return Region.wald(data.y[0], 1, data.level)


def wide(data, rng):
    return Region(data.y[0], -99, 99)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out, scenario = tmp_path_factory.mktemp("plots"), {"beta": [0, 2, 1], "shift": SHIFTS}
    keys = {"process": process, "scenario": scenario, "methods": [usual, wide]}
    api.run(study="custom", **keys, reps=20, out=out)
    return out


@pytest.fixture
def result(stored, folder):
    shutil.copytree(stored, "out")
    return api.load("out")


def titles(figure):
    return [text for axes in figure.axes if (text := axes.get_title("left"))]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_marks_are_the_metrics_in_the_users_order(result):
    figure = result.plot("rmse", x="beta", methods=["wide", "usual"])
    assert titles(figure) == [f"shift = {shift}" for shift in SHIFTS]
    assert legend(figure) == ["wide", "usual"]
    assert figure.get_figwidth() == 6.2
    right = result.metrics("rmse").query("shift == 9 and method == 'usual'")
    marks = figure.axes[2].containers[0].lines[0]
    assert marks.get_xydata().tolist() == right[["beta", "value"]].to_numpy().tolist()


def test_a_bar_does_not_vanish_at_a_coverage_of_1(result):
    axes = result.plot("coverage", "beta", {"shift": 0}, "wide").axes[0]
    ends = axes.containers[0].lines[2][0].get_segments()[0][:, 1]
    assert ends == pytest.approx(stats.binomtest(20, 20).proportion_ci(method="wilson"), abs=1e-4)


def test_names_sizes_and_chosen_panels(result):
    names = {
        "usual": "$5 method",
        "shift": "bias",
        "beta": "effect",
        "coverage": "Cover",
        "9": "big",
    }
    figure = result.plot("coverage", "beta", {"shift": [9, 0]}, size=(4, 3), names=names)
    assert titles(figure) == ["bias = big", "bias = 0"]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("effect", "Cover")
    assert legend(figure)[0] == "$5 method"
    assert figure.get_size_inches().tolist() == [4, 3]


def test_a_factor_without_panels_gets_lines_and_is_never_averaged(result):
    assert legend(result.plot("bias", "shift", [], "wide")) == [f"wide, β = {b}" for b in (0, 2, 1)]


def test_every_metric_and_a_measure_can_be_drawn(result):
    measures = {"mine": lambda records: records["upper"].max()}
    figure = result.plot([*METRICS, "mine"], "beta", {"shift": 0}, "usual", 30, measures=measures)
    assert all(np.isfinite(axes.containers[0].lines[0].get_xydata()).all() for axes in figure.axes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("covrage", "beta"), "did you mean 'coverage'"),
        (("bias", "shfit"), "did you mean 'shift'"),
        (("bias",), "choose from beta, shift"),
        (("bias", "beta", "beta"), "cannot be both"),
        (("bias", "beta", {"shift": 5}), "unknown value of shift"),
        (("model_se", "beta", None, "wide"), "needs a single coefficient, and a method that gives"),
        (("bias", "beta", None, (), "big"), "size is a width"),
    ],
)
def test_bad_input(result, arguments, message):
    with pytest.raises(InputError, match=message):
        result.plot(*arguments)


def test_the_command_uses_the_names_of_the_tables(ewsim, result):
    ewsim("tables", "out", "--name=usual=Wald")
    words = ["plot", "out", "--metric=power", "--x=beta", "--panels=shift=9,0", "--name=wide=All"]
    ewsim(*words, "--size=5,2", "--out=power.svg")
    drawing = Path("power.svg").read_text()
    assert all(text in drawing for text in ("<!-- Wald -->", "<!-- All -->", 'width="360pt"'))
    assert "must end in" in ewsim(*words, "--out=power.doc", code=2).err


def test_the_report_keeps_the_panels_that_cover_least(result):
    (plot,) = (each for each in plots(result.cells) if each.name == "sweep_beta_beta")
    shown = titles(plot.draw())
    assert [title for title in shown if "0" not in title] == ["shift = 9", "shift = 8", "shift = 7"]
    assert "the 6 of 9 panels with the worst coverage" in plot.caption


@pytest.mark.parametrize(
    ("study", "betas", "names"),
    [
        ("beta", "[0,0.5,1]", ["table_beta"]),
        ("beta", "[0,1]", ["table_beta"]),
        ("table_1", "[0,1]", ["table_beta", "table_beta_part1", "table_beta_part2"]),
        ("table_1", "0", ["table_1"]),
    ],
)
def test_a_study_of_the_users_own_is_one_table(ewsim, study, betas, names):
    ewsim("run", f"study={study}", f"scenario.beta={betas}", "methods=[ls]", "reps=1", "out=out")
    assert sorted(path.stem for path in Path("out/tables").glob("*.md")) == names


def test_a_method_keeps_its_colour_in_all_of_a_studys_figures(result):
    def colours(*methods):
        lines = result.plot("bias", "beta", {"shift": 0}, methods).legends[0].get_lines()
        return dict(zip(methods, (line.get_color() for line in lines), strict=True))

    assert colours("wide").items() < colours("usual", "wide").items()
    assert colours("wide")["wide"] != colours("usual")["usual"]


def reaching(data, rng, reach=1.0):
    assert reach > 0
    return Region(data.y[0], -reach, reach if reach < 9 else np.inf)


def test_a_swept_setting_gives_further_lines_only_to_its_own_method(folder):
    keys = {"process": process, "scenario": {"beta": [0, 1]}, "methods": [usual, reaching]}
    sweep = "method.reaching.reach=1,2"
    result = api.run(sweep, multirun=True, study="custom", **keys, reps=3)
    lines = legend(result.plot("length", "beta", []))
    assert lines == ["usual", *(f"reaching, method.reaching.reach = {each}" for each in (1, 2))]


def test_a_key_gives_lines_if_any_of_its_values_changes_the_records(folder):
    study = {"study": "variance", "scenario": {"n": [30, 40], "p": 30}, "reps": 1}
    sweep = "reading=published,corrected,stated"
    result = api.run(sweep, multirun=True, methods=["ls", "chive"], **study)
    figure = result.plot("length", "n", [], target="signal_variance")
    assert sum(text.startswith("LS, reading") for text in legend(figure)) == 3
    lines = figure.legends[0].get_lines()
    assert len({(c.get_color(), c.get_marker(), c.get_fillstyle()) for c in lines}) == 15


def shaded(rng, shade=None, beta=0.0):
    return process(rng, beta)


def test_along_a_text_factor_markers_tell_series_apart_and_null_has_a_label(folder):
    scenario = {"shade": [None, "dark"], "beta": [0, 1]}
    result = api.run(study="custom", process=shaded, scenario=scenario, methods=[usual], reps=3)
    figure = result.plot("length", "shade", [])
    assert [text.get_text() for text in figure.axes[0].get_xticklabels()] == ["null", "dark"]
    assert len({line.get_marker() for line in figure.legends[0].get_lines()}) == 2
    assert titles(result.plot("length", "beta")) == ["shade = null", "shade = dark"]


def test_what_cannot_be_drawn_gets_a_note(folder, capsys):
    keys = {"study": "custom", "process": process, "methods": [reaching], "reps": 3}
    result = api.run("method.reaching.reach=0,1,9", multirun=True, **keys)
    note = (
        "Not drawn: 1 mark where every call failed, and 1 mark where the value is infinite or vast."
    )
    result.plot("length")
    assert note in capsys.readouterr().err
    assert note in next(plots(result.cells)).caption


def test_a_notebook_can_show_a_figure_without_pyplot(result):
    assert result.plot("bias", "beta", {"shift": 0})._repr_png_().startswith(b"\x89PNG")


def test_factors_that_move_together_each_get_their_lines(folder):
    for size in (30, 40):
        scenario = {"n": size, "p": 2 * size, "rho": [0, 0.5]}
        result = api.run(study="beta", methods=["ls"], scenario=scenario, reps=2, out="out")
    assert legend(result.plot("length", "rho", [])) == [
        f"LS, n = {n}, p = {2 * n}" for n in (30, 40)
    ]

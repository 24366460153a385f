"""The metrics against independent code, under the same names everywhere, and the tuning notes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ewsim as api
from ewsim import Data, InputError, Region, Truth
from ewsim.aggregate.metrics import METRICS
from tests.helpers import ROOT, SMALL, cell_of


def process(rng, beta=0.0, spread=1.0):
    return Data(beta + spread * rng.normal(size=4), np.eye(4), np.ones(4)), Truth(beta)


process.paired = ["beta"]


def short(data, rng):
    notes = {"first": data.y[0], "sign": "+-"[int(data.y[0] < 0)], "set": [1, 2 + (data.y[0] < 0)]}
    return Region.wald(data.y.mean() + 0.1, data.y.var() / 8, data.level, tuning=notes)


def bare(data, rng):
    return Region(data.y[0], data.y[0] - 1, data.y[0] + 3)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out, scenario = tmp_path_factory.mktemp("metrics"), {"beta": [0, 1], "spread": [1, 2]}
    methods = [short, bare]
    api.run(study="custom", process=process, scenario=scenario, methods=methods, reps=99, out=out)
    return out


@pytest.fixture
def result(stored, folder):
    shutil.copytree(stored, "out")
    return api.load("out")


def test_the_new_metrics_against_their_formulas(result):
    records = result.records.query("method == 'short' and spread == 2")
    null, own = (records.query(f"beta == {beta}") for beta in (0, 1))
    found = result.metrics(*METRICS).query("method == 'short' and spread == 2 and beta == 1")
    found = {row.metric: [row.value, row.mcse] for row in found.itertuples()}
    n, centre, ratio = 99, own.estimate.mean(), (own.se**2).mean() ** 0.5 / own.estimate.std()
    covered = ((own.lower <= centre) & (centre <= own.upper)).mean()
    squares = own.se**2 / (own.se**2).mean(), (own.estimate - centre) ** 2 / own.estimate.var()
    variance = (squares[0].var() + squares[1].var() - 2 * squares[0].cov(squares[1])) / (4 * n)
    right = {
        "seconds": [own.seconds.mean(), stats.sem(own.seconds)],
        "bias_eliminated_coverage": [covered, (covered * (1 - covered) / n) ** 0.5],
        "relative_se_error": [100 * (ratio - 1), 100 * ratio * variance**0.5],
    }
    for name, numbers in right.items():
        assert found[name] == pytest.approx(numbers, rel=1e-5)
    critical = sorted(abs(null.estimate / null.se))[94]
    power = (abs(own.estimate / own.se) > critical).mean()
    assert found["adjusted_power"][0] == pytest.approx(power)
    assert found.keys() == METRICS.keys()


def too_short(shift, errors, null=None):
    """Intervals of 1 standard error, where the level asks for 1.96."""
    estimate, reps = shift + errors, len(errors)
    values = (
        np.full(reps, shift),
        estimate,
        np.ones(reps),
        estimate - 1,
        estimate + 1,
        abs(errors) < 1,
    )
    return cell_of(*values, under_null=null)


@pytest.mark.parametrize("is_paired", [True, False])
def test_adjusted_power_has_the_closed_form_and_its_error_is_its_spread(is_paired):
    rng, found = np.random.default_rng(0), []
    for _ in range(80):
        first, second = rng.normal(size=(2, 500))
        cell = too_short(2.0, first if is_paired else second, too_short(0.0, first))
        found.append(cell.mean_and_error("adjusted_power"))
    values, errors = np.transpose(found)
    right = stats.norm.sf(1.96 - 2) + stats.norm.cdf(-1.96 - 2)
    assert values.mean() == pytest.approx(right, abs=3.5 * stats.sem(values))
    assert errors.mean() / values.std() == pytest.approx(1, abs=3.5 / np.sqrt(2 * 80))
    assert cell.mean_and_error("power")[0] > 0.8


def test_without_a_null_it_says_so(ewsim):
    run = ["run", *SMALL, "methods=[ls]", "reps=20", "out=out"]
    ewsim(*run, "scenario.beta=1", "scenario.rho=[0,0.5]")
    need = "a scenario that differs only by a true value of 0"
    assert need in ewsim("tables", "out", "--metrics=adjusted_power", code=2).err
    ewsim(*run, "scenario.beta=0")
    ewsim("tables", "out", "--metrics=adjusted_power")
    assert need in Path("out/tables.md").read_text()
    assert need in ewsim("plot", "out", "--metric=adjusted_power", "--x=beta", "--out=a.png").err


def test_every_name_works_in_tables_and_published_tables(ewsim, result):
    ewsim("tables", "out", f"--metrics={','.join(METRICS)}")
    text = Path("out/tables.md").read_text()
    assert all(f"| {metric.heading} |" in text for metric in METRICS.values())
    assert len(result.table(metrics=list(METRICS))) == 2 * len(METRICS) - 2  # `bare` has no se
    printed = result.metrics(*METRICS)[["method", "metric", "beta", "spread", "value", "reps"]]
    printed.to_csv("printed.csv", index=False)
    ewsim("tables", "out", "--published=printed.csv")
    assert list(pd.read_csv("out/comparison.csv")["verdict"]) == ["agrees"] * len(printed)
    assert all(name in (ROOT / "docs/reference/metrics.md").read_text() for name in METRICS)
    with pytest.raises(InputError, match="did you mean 'length'"):
        result.cells[0].values("lenght")


def test_a_measure_cannot_silently_shadow_a_metric(result):
    for name in ("power", "mse"):
        with pytest.raises(InputError, match=f"rename the measure {name}"):
            result.summary_with(**{name: len})


def test_a_users_tuning_notes(result):
    records = result.records.query("method == 'short' and beta == 0 and spread == 1")
    notes = pd.DataFrame(map(json.loads, records["tuning"]))
    lines = (
        pd.read_csv("out/tuning.csv")
        .query("beta == 0 and spread == 1")
        .fillna({"tuning_value": ""})
    )
    found = lines.set_index(["tuning", "metric", "tuning_value"])["value"]
    assert found["first", "quantile_0.25", ""] == pytest.approx(notes["first"].quantile(0.25))
    negative = pytest.approx((notes["first"] < 0).mean())
    assert (found["sign", "share", "'-"], found["set", "share", "3"]) == (negative, negative)
    assert found["set", "share", "1"] == 1
    assert "short, for β" in Path("out/report.html").read_text()


def test_ew_at_the_end_of_its_grid(ewsim):
    keys = ["scenario.snr_x=1000", "method.ew.sizes=[5]", "method.ew.alphas=[4,40,400]"]
    ewsim("run", *SMALL, *keys, "methods=[ew]", "reps=11", "out=out")
    ends = pd.read_csv("out/tuning.csv").dropna(subset="grid_end")
    assert ends.query("tuning == 'x.alpha'")["grid_end"].tolist() == ["lowest"] * 3
    assert set(ends["tuning"]) <= {"x.alpha", "y.alpha"}
    assert (
        "the temperature for X is the lowest of its grid, 4," in Path("out/report.html").read_text()
    )

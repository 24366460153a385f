import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from ewsim.aggregate.cells import PrintedValue
from ewsim.aggregate.comparison import ALLOWANCE, MONTE_CARLO, judge
from ewsim.aggregate.summary import performance
from tests.helpers import ROOT, cell_of

NAMES = {"empse": "empirical_se", "modelse": "model_se", "cover": "coverage"}


@pytest.mark.parametrize("method", "ABC")
def test_measures_match_rsimsum(method):
    reference = ROOT / "tests/reference"
    expected = json.loads((reference / "replications_expected.json").read_text())["methods"][method]
    runs = pd.read_csv(reference / "replications.csv").query("method == @method")
    estimate, se = runs["estimate"].to_numpy(), runs["se"].to_numpy()
    lower, upper = norm.interval(0.95, estimate, se)
    values = np.full(200, 0.5), estimate, se, lower, upper, (lower <= 0.5) & (upper >= 0.5)
    cell = cell_of(*values)
    ours = {row.metric: (row.value, row.mcse) for row in performance([cell]).itertuples()} | {
        "coverage": cell.mean_and_error("coverage")
    }
    assert len(ours) == len(expected)
    for name, figures in expected.items():
        count = 1 if name == "empse" else 2  # its error there assumes normal estimates
        right = pytest.approx(list(figures.values())[:count], rel=1e-8)
        assert list(ours[NAMES.get(name, name)])[:count] == right


@pytest.mark.parametrize("law", ["standard_normal", "laplace", "exponential"])
@pytest.mark.parametrize("metric", ["empirical_se", "relative_se_error"])
def test_the_error_of_a_spread_is_its_spread_over_repeated_studies(law, metric):
    """The standard errors grow with the estimates, as those of a variance do."""
    studies, reps = 400, 1000
    found = []
    for estimate in getattr(np.random.default_rng(0), law)(size=(studies, reps)):
        values = np.zeros(reps), estimate, 1 + np.abs(estimate) / 2, estimate, estimate, estimate
        found.append(cell_of(*values).mean_and_error(metric))
    values, errors = np.transpose(found)
    ratio = np.sqrt(np.mean(errors**2)) / values.std(ddof=1)
    assert ratio == pytest.approx(1, abs=3.5 / np.sqrt(2 * studies))


@pytest.mark.parametrize(
    ("metric", "printed", "value", "mcse", "passed_by"),
    [
        # At 500 replications each, 3k = 0.18974.
        ("coverage", 0.50, 0.594, 0, MONTE_CARLO),  # the bound is 0.0944
        ("coverage", 0.50, 0.596, 0, ""),
        (
            "coverage",
            1.00,
            0.982,
            0,
            MONTE_CARLO,
        ),  # pooled 0.991 is held at 0.99: the bound is 0.0189
        ("coverage", 1.00, 0.980, 0, ""),
        ("length", 2.0, 2.099, 1e-4, ALLOWANCE),  # within 5%
        ("length", 2.0, 2.101, 1e-4, ""),
        ("length", 2.0, 2.189, 500**-0.5, MONTE_CARLO),  # a standard deviation of 1
        ("length", 2.0, 2.191, 500**-0.5, ""),
    ],
)
def test_the_agreement_rule(metric, printed, value, mcse, passed_by):
    assert judge(metric, PrintedValue(printed, 0, 500, ""), value, mcse, 500).passed_by == passed_by

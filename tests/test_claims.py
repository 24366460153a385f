"""The table of the paper's claims, against the summary that it is computed from."""

import numpy as np
import pytest

from experiments import claims, quoted
from experiments.claims import Estimate


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        ([0.53, 0.9], "Holds"),
        ([0.51, 0.9], "Undecided"),
        ([0.48, 0.9], "Undecided"),
        ([0.46, 1.04], "**Fails** in 2 of 2"),
    ],
)
def test_a_verdict_allows_for_the_error(values, verdict):
    assert claims.verdict([Estimate(each, 0.01) for each in values], 0.5, 1) == verdict


def test_the_errors_of_a_difference_and_a_ratio_are_their_spreads():
    first, second = Estimate(2, 0.04), Estimate(1, 0.03)
    a, b = (
        np.random.default_rng(seed).normal(*own, 20_000) for seed, own in enumerate([first, second])
    )
    assert first.less(second).error == pytest.approx(np.std(a - b), rel=0.02)
    assert first.over(second).error == pytest.approx(np.std(a / b), rel=0.02)


def test_claims_that_the_stored_summaries_contradict():
    published, stated = (
        dict(claims.findings(quoted.read(f"{place}summary.csv"))) for place in ("", "stated/")
    )
    assert str(stated["no_form"]).startswith("**Fails**: 0.11")
    assert "Fails" in stated["alike"].verdict
    assert published["dml_longer"].span == "5.38 to 9.27"
    assert stated["oracle_falls"].span == "−0.10 to 0.00"

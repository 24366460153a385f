"""The known causes of differences from the printed cells.

docs/evidence/reproduction.md has the evidence.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

from ewsim.aggregate.cells import Cell
from ewsim.data import BETA

UNKNOWN = "unknown"


class Cause(NamedTuple):
    text: str
    fits: Callable[[SimpleNamespace], bool]


CAUSES = {
    # A switch is at the paper's word, which the printed numbers do not follow.
    "dml_variance": Cause(
        "This run has DML's textbook variance. The printed rows behave as if a sign in it "
        "were flipped.",
        lambda c: c.method == "dml" and c.settings.get("variance") != "flipped",
    ),
    "noise_scale": Cause(
        "The printed SL and CHIVE intervals behave as if a standard deviation stood for the "
        "variance.",
        lambda c: c.settings.get("noise_scale") == "variance",
    ),
    "divisor": Cause(
        "This run divides sums of squares by n. The printed numbers behave as if by n less "
        "the model's size.",
        lambda c: c.settings.get("noise_divisor") == "n" and (c.method == "ew" or c.target != BETA),
    ),
    "decay_rule": Cause(
        "With correlated columns, the printed numbers imply coefficients that decay faster "
        "than the text says.",
        lambda c: c.rho > 0 and c.settings.get("decay_rule") == "tail",
    ),
    "distributions": Cause(
        "The printed e and t tables behave as if the design came from a Gaussian copula, "
        "with Gaussian noise.",
        lambda c: c.dist != "z" and c.settings.get("construction") == "factor",
    ),
    "extra_x_variance": Cause(
        "At SNR_X = 1000 and ρ = 0.8, the printed numbers imply more noise in X than the "
        "text gives it.",
        lambda c: (
            c.is_corner and c.method in ("dla", "silm") and not c.settings.get("extra_x_variance")
        ),
    ),
    "silm_penalty": Cause(
        "With independent columns, the printed SILM lengths imply a larger nodewise penalty "
        "than R's rule gives.",
        lambda c: c.method == "silm" and c.rho == 0 and c.settings.get("largest_share", 1) == 1,
    ),
    # What is left under the published reading.
    "inexact_x_variance": Cause(
        "At SNR_X = 1000 and ρ = 0.8, one fitted variance of X's extra noise does not suit "
        "every method, s and distribution.",
        lambda c: c.is_corner and c.method in ("dla", "silm", "dml"),
    ),
    "inexact_dml_variance": Cause(
        "DML's flipped variance fits the printed rows better than the other forms tried, but "
        "not exactly.",
        lambda c: c.method == "dml",
    ),
    "unknown_ew_lengths": Cause(
        "No cause is known. EW's lengths differ in a pattern, being short at ρ = 0.8, and no "
        "tuning grid that was tried mends it.",
        lambda c: c.method == "ew" and c.target == BETA and c.metric == "length",
    ),
    "unknown_ew_coverage": Cause(
        "No cause is known. With three coefficients and independent columns, EW tends to "
        "cover more often here than in print.",
        lambda c: c.method == "ew" and c.target == BETA and c.q > 1 and c.rho == 0 and c.is_higher,
    ),
}
TEXTS = {name: cause.text for name, cause in CAUSES.items()} | {
    UNKNOWN: "No cause is known. About 3 cells in 1,000 differ by chance alone."
}


def cause_of(cell: Cell, metric: str, is_higher: bool) -> str:
    """Return the name of the first cause that fits the cell."""
    if cell.entry is None:
        return UNKNOWN
    scenario, method = cell.entry.scenario, cell.entry.method
    facts = SimpleNamespace(
        **scenario.factors,
        method=method.path,
        settings=scenario.switches | method.settings,
        target=cell.target,
        metric=metric,
        is_higher=is_higher,
        is_corner=scenario.factors.get("snr_x") == 1000 and scenario.factors["rho"] > 0,
    )
    return next((name for name, cause in CAUSES.items() if cause.fits(facts)), UNKNOWN)

"""The claims of the paper's section 5, each as a number that must lie within bounds.

The numbers come from a summary, which does not hold the pairing of the methods. So their Monte
Carlo errors treat the methods as independent, and are mostly too large.
"""

from collections.abc import Callable, Iterator
from math import hypot, inf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

TO_HOLD, TO_FAIL = 2, 3  # standard errors; a failure in any one scenario counts, so it needs more
FACTORS = ["dist", "q", "beta", "snr_x", "rho", "s"]
EW, LASSOS = ["EW_I", "EW_II", "EW_III"], ["DLA", "SILM"]


class Estimate(NamedTuple):
    value: float
    error: float

    def less(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, hypot(self.error, other.error))

    def over(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return Estimate(ratio, ratio * hypot(self.error / self.value, other.error / other.value))


class Scenario(NamedTuple):
    """What the methods gave for one target in one scenario, by their labels."""

    coverage: dict[str, Estimate]
    length: dict[str, Estimate]

    def best(self, methods: list[str]) -> str:
        return max(methods, key=self.coverage.__getitem__)

    def lead(self, method: str, rivals: list[str]) -> Estimate:
        """Return the method's coverage less that of the best of the others."""
        others = [each for each in rivals if each != method]
        return self.coverage[method].less(self.coverage[self.best(others)])

    def spread(self) -> Estimate:
        """Return the highest coverage less the lowest, the oracle aside."""
        coverages = [own for name, own in self.coverage.items() if name != "LS"]
        return max(coverages).less(min(coverages))


Chosen = Callable[[str], list[Scenario]]  # the scenarios that a query selects


class Claim(NamedTuple):
    text: str
    estimates: Callable[[Chosen], list[Estimate]]
    low: float = -inf
    high: float = inf


class Finding(NamedTuple):
    verdict: str
    estimates: list[Estimate]

    @property
    def span(self) -> str:
        ends = (end(self.estimates).value for end in (min, max))
        return " to ".join(dict.fromkeys(f"{each:z.2f}".replace("-", "−") for each in ends))

    def __str__(self) -> str:
        return f"{self.verdict}: {self.span} ({max(each.error for each in self.estimates):.2f})"


def in_each(query: str, estimate: Callable[[Scenario], Estimate]) -> Any:
    return lambda chosen: list(map(estimate, chosen(query)))


def oracles_loss(before: str, after: str) -> Any:
    """The coverage that LS loses between two lists of scenarios that differ in one factor."""
    return lambda chosen: [
        first.coverage["LS"].less(second.coverage["LS"])
        for first, second in zip(chosen(before), chosen(after), strict=True)
    ]


def surest_lead(chosen: Chosen) -> list[Estimate]:
    """The least lead over the other forms, of the form for which that is largest."""
    scenarios = chosen(f"{SIGNAL} and s == 15")
    return [max(min(each.lead(form, EW) for each in scenarios) for form in EW)]


EASY = "snr_x == 2"
CORNER = "snr_x == 1000 and rho == 0.8"
AT_ZERO = f"{CORNER} and beta == 0 and q == 1"
SIGNAL, NOISE = "target == 'signal_variance'", "target == 'noise_variance'"
SPARSE_SIGNAL = f"{SIGNAL} and s == 3"
CLAIMS = {
    "alike": Claim(
        "β, SNR_X = 2, q = 1: all coverages are within 0.05 of each other.",
        in_each(f"{EASY} and q == 1", Scenario.spread),
        high=0.05,
    ),
    "alike_at_three": Claim(
        "β, SNR_X = 2, q = 3: all coverages are within 0.05 of each other.",
        in_each(f"{EASY} and q == 3", Scenario.spread),
        high=0.05,
    ),
    "lassos_shorter": Claim(
        "β, SNR_X = 2, q = 1: DLA and SILM are the shortest (ratio).",
        in_each(
            f"{EASY} and q == 1",
            lambda s: max(s.length[m] for m in LASSOS).over(min(s.length[m] for m in ["DML", *EW])),
        ),
        high=1,
    ),
    "dla_collapses": Claim(
        "β = 0, SNR_X = 1000, ρ = 0.8: DLA covers under 0.25.",
        in_each(AT_ZERO, lambda s: s.coverage["DLA"]),
        high=0.25,
    ),
    "ew_covers": Claim(
        "There EW_III covers 0.925 or more at either q, as is implied.",
        in_each(f"{CORNER} and beta == 0", lambda s: s.coverage["EW_III"]),
        0.925,
    ),
    "dml_covers": Claim(
        "There DML covers 0.95 or more.", in_each(AT_ZERO, lambda s: s.coverage["DML"]), 0.95
    ),
    "dml_longer": Claim(
        "There DML has four to five times the length of each form of EW, once rounded.",
        lambda chosen: [s.length["DML"].over(s.length[m]) for s in chosen(AT_ZERO) for m in EW],
        3.5,
        5.5,
    ),
    "silm_fails": Claim(
        "There, but at β = 1, SILM covers under 0.925 at either q.",
        in_each(f"{CORNER} and beta == 1", lambda s: s.coverage["SILM"]),
        high=0.925,
    ),
    "oracle_covers": Claim(
        "σ_μ², s = 3: LS covers 0.9 or more for z and e.",
        in_each(f"{SPARSE_SIGNAL} and dist != 't'", lambda s: s.coverage["LS"]),
        0.9,
    ),
    "oracle_under_t": Claim(
        "LS loses coverage from z to t.",
        oracles_loss(f"{SPARSE_SIGNAL} and dist == 'z'", f"{SPARSE_SIGNAL} and dist == 't'"),
        0,
    ),
    "oracle_falls": Claim(
        "LS loses coverage from s = 3 to 15.",
        oracles_loss(SPARSE_SIGNAL, f"{SIGNAL} and s == 15"),
        0,
    ),
    "first_form": Claim(
        "At s = 3, EW_I leads the other forms in coverage for z and e.",
        in_each(f"{SPARSE_SIGNAL} and dist != 't'", lambda s: s.lead("EW_I", EW)),
        0,
    ),
    "third_form": Claim(
        "EW_III leads them for t.",
        in_each(f"{SPARSE_SIGNAL} and dist == 't'", lambda s: s.lead("EW_III", EW)),
        0,
    ),
    "no_form": Claim(
        "At s = 15, no form leads in every scenario (least lead).", surest_lead, high=0
    ),
    "like_chive": Claim(
        "The EW that covers best is at most 0.05 behind CHIVE_6, the CHIVE that does.",
        in_each(SIGNAL, lambda s: s.lead(s.best(EW), ["CHIVE_6"])),
        -0.05,
    ),
    "shorter_than_chive": Claim(
        "That EW is shorter than CHIVE_6 (ratio).",
        in_each(SIGNAL, lambda s: s.length[s.best(EW)].over(s.length["CHIVE_6"])),
        high=1,
    ),
    "shorter_than_any_chive": Claim(
        "It is shorter than CHIVE_0 too (ratio).",
        in_each(SIGNAL, lambda s: s.length[s.best(EW)].over(s.length["CHIVE_0"])),
        high=1,
    ),
    "sl_leads": Claim(
        "σ_ε², s = 3, ρ = 0: SL leads EW in coverage.",
        in_each(f"{NOISE} and s == 3 and rho == 0", lambda s: s.lead("SL", EW)),
        0,
    ),
    "second_form": Claim(
        "At s = 3, ρ = 0.8, EW_II leads SL in coverage.",
        in_each(f"{NOISE} and s == 3 and rho == 0.8", lambda s: s.lead("EW_II", ["SL"])),
        0,
    ),
    "shorter_than_sl": Claim(
        "There EW_II is shorter than SL (ratio).",
        in_each(
            f"{NOISE} and s == 3 and rho == 0.8", lambda s: s.length["EW_II"].over(s.length["SL"])
        ),
        high=1,
    ),
    "like_sl": Claim(
        "At s = 15, EW_I is at most 0.05 behind SL.",
        in_each(f"{NOISE} and s == 15", lambda s: s.lead("EW_I", ["SL"])),
        -0.05,
    ),
    "screening_fails": Claim(
        "At s = 15, RCV-SIS covers under 0.925.",
        in_each(f"{NOISE} and s == 15", lambda s: s.coverage["RCV-SIS"]),
        high=0.925,
    ),
}


def verdict(estimates: list[Estimate], low: float, high: float) -> str:
    """Say whether all the true values are shown to lie within the bounds, or some outside."""
    values, errors = np.transpose(estimates)
    margins = np.minimum(values - low, high - values)
    if failures := np.sum(margins < -TO_FAIL * errors):
        return f"**Fails** in {failures} of {len(values)}" if len(values) > 1 else "**Fails**"
    return "Holds" if np.all(margins >= TO_HOLD * errors) else "Undecided"


def findings(summary: pd.DataFrame) -> Iterator[tuple[str, Finding]]:
    """Judge each claim by a summary of the paper's whole study."""

    def chosen(query: str) -> list[Scenario]:
        return [_scenario(own) for _, own in summary.query(query).groupby(FACTORS, dropna=False)]

    for name, claim in CLAIMS.items():
        estimates = claim.estimates(chosen)
        yield name, Finding(verdict(estimates, claim.low, claim.high), estimates)


def _scenario(rows: pd.DataFrame) -> Scenario:
    found = Scenario({}, {})
    for row in rows.itertuples():
        getattr(found, row.metric)[row.method] = Estimate(row.value, row.mcse)
    return found


def as_printed(comparison: pd.DataFrame) -> pd.DataFrame:
    """Return a summary of the printed numbers. A printed length is taken to vary as ours does."""
    value, reps = comparison["printed"], comparison["printed_reps"]
    is_coverage = comparison["metric"] == "coverage"
    variance = (value * (1 - value)).where(
        is_coverage, comparison["mcse"] ** 2 * comparison["reps"]
    )
    return comparison.assign(value=value, mcse=np.sqrt(variance / reps))

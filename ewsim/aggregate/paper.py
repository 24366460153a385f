"""The paper's grid and the numbering of its tables; none of its numbers."""

import itertools

from ewsim.config.schema import PAPER_GRID, PAPER_LEVEL, PAPER_TABLES
from ewsim.data import BETA, NOISE_VARIANCE, SIGNAL_VARIANCE
from ewsim.scenarios import PAPER_PROCESSES
from ewsim.simulation.plan import Scenario

DISTRIBUTIONS = {"z": "Gaussian", "e": "double exponential", "t": "scaled t"}
ROWS = "LS DLA SILM DML SL RCV-SIS CHIVE_0 CHIVE_2 CHIVE_4 CHIVE_6 EW_I EW_II EW_III".split()
HEADLINE = {"dist": "z", "q": 1, "beta": 0, "snr_x": 1000, "rho": 0.8, "s": 3}

# Keyed by (dist, beta, q) and by (target, s).
_BETA_TABLES = dict(
    zip(itertools.product(DISTRIBUTIONS, (0, 1), (1, 3)), ["1", *PAPER_TABLES[3:14]], strict=True)
)
_VARIANCE_TABLES: dict[tuple[str, int], str] = {
    (SIGNAL_VARIANCE, 3): "2",
    (NOISE_VARIANCE, 3): "3",
    (SIGNAL_VARIANCE, 15): "S12",
    (NOISE_VARIANCE, 15): "S13",
}


def table_of(scenario: Scenario, target: str) -> str:
    """Return the number of the paper's table that holds the scenario, or an empty string."""
    factors = scenario.factors
    is_on_grid = (
        scenario.process in PAPER_PROCESSES
        and scenario.level == PAPER_LEVEL
        and factors.keys().isdisjoint(scenario.held_fixed)
        and all(factors[name] in PAPER_GRID[name] for name in factors.keys() & PAPER_GRID)
    )
    if not is_on_grid:
        return ""
    if target == BETA:
        return _BETA_TABLES.get((factors["dist"], factors["beta"], factors["q"]), "")
    return _VARIANCE_TABLES.get((target, factors["s"]), "")

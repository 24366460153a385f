"""Which method is best, over all the scenarios of a target."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewsim.data import TARGETS
from ewsim.report.cells import Cell
from ewsim.report.grouping import grouped, with_tags_in_labels

RELIABLE_SHARE = 0.9  # of all scenarios, that a method must be valid in to be ranked by its score
COLUMNS = (
    "target rank method oracle scenarios valid_share worst_coverage relative_length interval_score "
    "relative_score seconds failed"
).split()


def contenders(cells: Sequence[Cell]) -> list[Cell]:
    """Each set of records once, with each value of a method's swept setting as its own method."""
    return with_tags_in_labels(cells, lambda cell: cell.scenario)


def ranking(cells: Sequence[Cell]) -> pd.DataFrame:
    """A row for each target and method, the best first. docs/comparing.md defines the columns."""
    by_target, rows = grouped(contenders(cells), lambda cell: cell.target), []
    for target in (target for target in TARGETS if target in by_target):
        shortest, best_score = _bests(by_target[target])
        total = len({cell.scenario for cell in by_target[target]})
        by_label = grouped(by_target[target], lambda cell: cell.label).values()
        own = sorted(
            (_row(group, shortest, best_score) for group in by_label), key=partial(_order, total)
        )
        rows += [
            row | {"rank": None if row["oracle"] else rank} for rank, row in enumerate(own, start=1)
        ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"rank": "Int64"})


def _bests(cells: Sequence[Cell]) -> tuple[dict[str, float], dict[str, float]]:
    """For each scenario, the shortest valid length and the least score. Oracles do not count."""
    shortest: dict[str, float] = {}
    best_score: dict[str, float] = {}
    for cell in filter(_has_intervals, cells):
        if not cell.is_oracle:
            key = cell.scenario
            best_score[key] = min(best_score.get(key, np.inf), cell.values("score").mean())
            if not cell.undercovers:
                shortest[key] = min(shortest.get(key, np.inf), cell.values("length").mean())
    return shortest, best_score


def _has_intervals(cell: Cell) -> bool:
    return cell.dimension == 1 and cell.reps > 0


def _row(
    cells: Sequence[Cell], shortest: dict[str, float], best_score: dict[str, float]
) -> dict[str, Any]:
    intervals = list(filter(_has_intervals, cells))

    def relative(metric: str, bests: dict[str, float]) -> float:
        """The geometric mean of the ratios to the scenarios' best."""
        ratios = [
            c.values(metric).mean() / bests[c.scenario] for c in intervals if bests.get(c.scenario)
        ]
        with np.errstate(divide="ignore"):
            return float(np.exp(np.mean(np.log(ratios)))) if ratios else np.nan

    return {
        "target": cells[0].target,
        "method": cells[0].label,
        "oracle": cells[0].is_oracle,
        "scenarios": len(cells),
        "valid_share": np.mean([not cell.undercovers for cell in cells]),
        "worst_coverage": min((cell.covered.mean() for cell in cells if cell.reps), default=np.nan),
        "relative_length": relative("length", shortest),
        "interval_score": np.mean([cell.values("score").mean() for cell in intervals] or np.nan),
        "relative_score": relative("score", best_score),
        "seconds": np.mean([cell.seconds for cell in cells]),
        "failed": sum(cell.failed for cell in cells),
    }


def _order(total: int, row: dict[str, Any]) -> tuple[Any, ...]:
    """Reliable methods by score, then the others by how often they are valid, then oracles.

    The share is of all scenarios, so that no method gains by leaving out the hard ones.
    """
    share = round(row["valid_share"] * row["scenarios"]) / total
    score = np.inf if np.isnan(row["relative_score"]) else row["relative_score"]
    return row["oracle"], -min(share, RELIABLE_SHARE), score, -share, row["method"]

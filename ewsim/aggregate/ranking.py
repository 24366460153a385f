"""Ranking the methods over all the scenarios of a target."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, quirk_note
from ewsim.aggregate.grouping import grouped, with_swept_in_labels
from ewsim.data import TARGETS

RELIABLE_SHARE = 0.9  # of all scenarios, that a method must be valid in to be ranked by its score
COLUMNS = (
    "target rank method oracle scenarios valid_share worst_coverage relative_length interval_score "
    "relative_score seconds failed score_with_failures note"
).split()


def contenders(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells to rank, in which each value of a swept setting is a method of its own."""
    return with_swept_in_labels(cells, lambda cell: cell.scenario)


def ranking(cells: Sequence[Cell]) -> pd.DataFrame:
    """Return the rows of `ranking.csv`: for each target, the methods from best to worst."""
    by_target, rows = grouped(contenders(cells), lambda cell: cell.target), []
    for target in (target for target in TARGETS if target in by_target):
        intervals = list(filter(_has_intervals, by_target[target]))
        lengths, scores = (
            {c: c.values(name).mean() for c in intervals} for name in ("length", "score")
        )
        ratios = {
            "relative_length": _ratios(lengths, lambda cell: not cell.undercovers),
            "relative_score": _ratios(scores),
            "score_with_failures": _ratios(_scores_with_failures(intervals)),
        }
        total = len({cell.scenario for cell in by_target[target]})
        by_label = grouped(by_target[target], lambda cell: cell.label).values()
        own = sorted(
            (_row(group, scores, ratios) for group in by_label),
            key=partial(_order, total),
        )
        rows += [
            row | {"rank": None if row["oracle"] else rank} for rank, row in enumerate(own, start=1)
        ]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"rank": "Int64"})


def _scores_with_failures(cells: Sequence[Cell]) -> dict[Cell, float]:
    """Return each cell's mean interval score, in which a failure is given a score too.

    That is the worst finite score of any method on that data set, and at least the method's own
    mean. So no method gains by failing on the hard data sets.
    """
    scores = {}
    for rivals in grouped(cells, lambda cell: cell.scenario).values():
        own = {cell: cell.values("score") for cell in rivals}
        worst = np.zeros(1 + max(np.append(c.rep, c.failed_reps).max() for c in rivals))
        for cell, values in own.items():
            np.maximum.at(worst, cell.rep, np.where(np.isfinite(values), values, 0))
        for cell, values in own.items():
            charged = np.maximum(worst[cell.failed_reps], values.mean())
            scores[cell] = float(np.append(values, charged).mean())
    return scores


def _ratios(
    values: dict[Cell, float], may_be_best: Callable[[Cell], bool] = lambda cell: True
) -> dict[Cell, float]:
    """Divide each value by the least in its scenario, among the methods that are no oracles."""
    least: dict[str, float] = {}
    for cell, value in values.items():
        if may_be_best(cell) and not cell.is_oracle:
            least[cell.scenario] = min(least.get(cell.scenario, np.inf), value)
    usable = {scenario: value for scenario, value in least.items() if 0 < value < np.inf}
    return {c: value / usable[c.scenario] for c, value in values.items() if c.scenario in usable}


def _has_intervals(cell: Cell) -> bool:
    return cell.dimension == 1 and cell.reps > 0


def _row(
    cells: Sequence[Cell], scores: dict[Cell, float], ratios: dict[str, dict[Cell, float]]
) -> dict[str, Any]:
    def own(values: dict[Cell, float]) -> list[float]:
        return [values[cell] for cell in cells if cell in values] or [np.nan]

    with np.errstate(divide="ignore", invalid="ignore"):
        geometric_means = {name: np.exp(np.log(own(each)).mean()) for name, each in ratios.items()}
    return {
        "target": cells[0].target,
        "method": cells[0].label,
        "oracle": cells[0].is_oracle,
        "scenarios": len(cells),
        "valid_share": np.mean([not cell.undercovers for cell in cells]),
        "worst_coverage": min((cell.covered.mean() for cell in cells if cell.reps), default=np.nan),
        "interval_score": np.mean(own(scores)),
        **geometric_means,
        "seconds": np.mean([cell.seconds for cell in cells]),
        "failed": sum(cell.failed for cell in cells),
        "note": quirk_note(cells),
    }


def _order(total: int, row: dict[str, Any]) -> tuple[Any, ...]:
    """The sort key: reliable methods by score, the others by their valid share, then oracles.

    The share is of all scenarios, so that no method gains by leaving out the hard ones.
    """
    share = round(row["valid_share"] * row["scenarios"]) / total
    score = round(float(np.nan_to_num(row["score_with_failures"], nan=np.inf, posinf=np.inf)), 10)
    return row["oracle"], -min(share, RELIABLE_SHARE), score, -share, row["failed"], row["method"]

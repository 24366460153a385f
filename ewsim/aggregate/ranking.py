"""Ranking the methods over all the scenarios of a target."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, quirk_note
from ewsim.aggregate.grouping import grouped, with_swept_in_labels
from ewsim.arrays import Floats, Ints
from ewsim.data import TARGETS

RELIABLE_SHARE = 0.9  # of all scenarios, that a method must be valid in to be ranked by its score
RESAMPLES = 1000
MOST_BLOCKS = 1000  # more replications than this are resampled in so many blocks
FEWEST_REPS = 10  # with fewer, resampling says nothing, and any rank is possible
COLUMNS = (
    "target rank method oracle scenarios valid_share worst_coverage relative_length interval_score "
    "relative_score seconds failed score_with_failures note rank_lower rank_upper"
).split()


def contenders(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells to rank, in which each value of a swept setting is a method of its own."""
    return with_swept_in_labels(cells, lambda cell: cell.scenario)


def ranking(cells: Sequence[Cell]) -> pd.DataFrame:
    """Return the rows of `ranking.csv`: for each target, the methods from best to worst."""
    by_target = grouped(contenders(cells), lambda cell: cell.target)
    rows = [row for target in TARGETS if target in by_target for row in _rows(by_target[target])]
    ranks = dict.fromkeys(["rank", "rank_lower", "rank_upper"], "Int64")
    return pd.DataFrame(rows, columns=COLUMNS).astype(ranks)


def _rows(cells: Sequence[Cell]) -> Iterator[dict[str, Any]]:
    intervals = list(filter(_has_intervals, cells))
    lengths, scores = (
        {c: c.values(name).mean() for c in intervals} for name in ("length", "score")
    )
    charged = _scores_with_failures(intervals)
    ratios = {
        "relative_length": _ratios(lengths, lambda cell: not cell.undercovers),
        "relative_score": _ratios(scores),
        "score_with_failures": _ratios({cell: own.mean() for cell, own in charged.items()}),
    }
    total = len({cell.scenario for cell in cells})
    rows = [_row(own, scores, ratios) for own in grouped(cells, lambda cell: cell.label).values()]
    ranges = _rank_ranges([cell for cell in cells if not cell.is_oracle], charged, total)
    for rank, row in enumerate(sorted(rows, key=partial(_order, total)), start=1):
        if not row["oracle"]:
            lower, upper = ranges[row["method"]]
            row |= {"rank": rank, "rank_lower": min(lower, rank), "rank_upper": max(upper, rank)}
        yield row


def _rank_ranges(
    cells: Sequence[Cell], scores: dict[Cell, Floats], total: int
) -> dict[str, tuple[int, int]]:
    """Return the range that holds 95% of each label's ranks when the replications are resampled.

    Every method and scenario gets the same resamples, so what they share cancels.
    """
    labels = {label: place for place, label in enumerate(grouped(cells, lambda cell: cell.label))}
    if min((cell.reps + cell.failed for cell in cells), default=0) < FEWEST_REPS:
        return dict.fromkeys(labels, (1, len(labels)))
    blocks = min(1 + max(_all_reps(cell).max() for cell in cells), MOST_BLOCKS)
    counts = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    means = partial(_resampled_means, counts.astype(float))
    valid, log_ratios, scored = np.zeros((3, RESAMPLES, len(labels)))
    for rivals in grouped(cells, lambda cell: cell.scenario).values():
        for cell in rivals:
            misses = np.append(1 - cell.covered, np.ones(cell.failed))
            valid[:, labels[cell.label]] += means(cell, misses) <= cell.most_misses
        if rivals := [cell for cell in rivals if cell in scores]:
            own = np.column_stack([means(cell, scores[cell]) for cell in rivals])
            least, places = own.min(axis=1, keepdims=True), [labels[cell.label] for cell in rivals]
            is_usable = (least > 0) & (least < np.inf)
            log_ratios[:, places] += np.log(
                np.divide(own, least, np.ones_like(own), where=is_usable)
            )
            scored[:, places] += is_usable
    score = np.divide(log_ratios, scored, np.full_like(scored, np.inf), where=scored > 0).round(10)
    # One number that sorts as `_order` does.
    reliable = np.minimum(valid, np.ceil(RELIABLE_SHARE * total - 1e-9))
    keys = (-reliable * (len(labels) + 1) + _ranks(score, "min")) * (total + 1) - valid
    lowers = np.quantile(_ranks(keys, "min"), 0.025, axis=0, method="lower")
    uppers = np.quantile(_ranks(keys, "max"), 0.975, axis=0, method="higher")
    return {label: (int(lowers[place]), int(uppers[place])) for label, place in labels.items()}


def _ranks(values: Floats, of_ties: str) -> Floats:
    return np.asarray(pd.DataFrame(values).rank(axis=1, method=of_ties))


def _all_reps(cell: Cell) -> Ints:
    return np.append(cell.rep, cell.failed_reps)


def _resampled_means(counts: Floats, cell: Cell, values: Floats) -> Floats:
    """Average the values of a cell's replications, the failed ones last, in each resample."""
    means = np.full(len(counts), values.mean())
    if np.isfinite(means[0]):
        block, blocks = _all_reps(cell) % counts.shape[1], counts.shape[1]
        sums, sizes = (counts @ np.bincount(block, each, blocks) for each in (values, None))
        np.divide(sums, sizes, means, where=sizes > 0)
    return means


def _scores_with_failures(cells: Sequence[Cell]) -> dict[Cell, Floats]:
    """Return the interval score of each cell's replications, and then those of its failures.

    A failure gets the worst finite score of any method on that data set, and at least the method's
    own mean. So no method gains by failing on the hard data sets.
    """
    scores = {}
    for rivals in grouped(cells, lambda cell: cell.scenario).values():
        own = {cell: cell.values("score") for cell in rivals}
        worst = np.zeros(1 + max(_all_reps(cell).max() for cell in rivals))
        for cell, values in own.items():
            np.maximum.at(worst, cell.rep, np.where(np.isfinite(values), values, 0))
        for cell, values in own.items():
            scores[cell] = np.append(values, np.maximum(worst[cell.failed_reps], values.mean()))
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

"""Ranking the methods on the scenarios of a target that all of them were run on."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, quirk_note
from ewsim.aggregate.grouping import grouped, with_swept_in_labels
from ewsim.aggregate.validity import Validity, is_shown_invalid, validity
from ewsim.arrays import Floats, Ints
from ewsim.data import TARGETS
from ewsim.datafiles.names import listed

RELIABLE_SHARE = 0.9  # of the scenarios, in which a method must hold to be ranked by its score
RARE_FAILURES = 0.01  # of the calls in a scenario
RESAMPLES = 1000
MOST_BLOCKS = 1000  # more replications than this are resampled in so many blocks
FEWEST_REPS = 10  # with fewer, resampling says nothing, and any rank is possible
COLUMNS = (
    "target rank method oracle scenarios valid_share worst_coverage relative_length interval_score "
    "relative_score seconds failed score_with_failures note rank_lower rank_upper "
    "shown_valid undecided valid_together run_on slip"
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


def common_scenarios(cells: Sequence[Cell]) -> set[str]:
    """Return the scenarios of one target on which all the methods but the oracles were run."""
    by_label = grouped((cell for cell in cells if not cell.is_oracle), lambda cell: cell.label)
    run_on = ({cell.scenario for cell in own} for own in by_label.values())
    return {cell.scenario for cell in cells}.intersection(*run_on)


def _rows(every: Sequence[Cell]) -> Iterator[dict[str, Any]]:
    common = common_scenarios(every)
    cells = [cell for cell in every if cell.scenario in common]
    intervals = [cell for cell in cells if cell.dimension == 1]
    answered = [cell for cell in intervals if cell.reps]
    lengths, scores = ({c: c.values(name).mean() for c in answered} for name in ("length", "score"))
    charged = _scores_with_failures(intervals)
    ratios = {
        "relative_length": _ratios(lengths, lambda cell: not cell.undercovers),
        "relative_score": _ratios(scores),
        "score_with_failures": _ratios({cell: own.mean() for cell, own in charged.items()}),
    }
    by_label = grouped(cells, lambda cell: cell.label)
    rows = {
        label: _identity(own) | _performance(by_label.get(label, []), scores, ratios)
        for label, own in grouped(every, lambda cell: cell.label).items()
    }
    ranked = sorted(label for label, own in by_label.items() if all(c.competes for c in own))
    ranked.sort(key=lambda label: rows[label]["failed"])  # which, and then the name, breaks a tie
    ranks = _ranks([by_label[label] for label in ranked], charged, len(common)) if ranked else []
    for label, (rank, lower, upper) in sorted(zip(ranked, ranks, strict=True), key=lambda x: x[1]):
        yield rows[label] | {"rank": rank, "rank_lower": lower, "rank_upper": upper}
    yield from (rows[label] for label in sorted(rows.keys() - ranked))


def needed(scenarios: int) -> int:
    """Return in how many of so many scenarios a reliable method must hold."""
    return math.ceil(RELIABLE_SHARE * scenarios - 1e-9)


def is_too_small(cell: Cell) -> bool:
    """Whether it has too few replications to resample. One that always fails needs no more."""
    return cell.reps > 0 and cell.reps + cell.failed < FEWEST_REPS


def _ranks(
    methods: Sequence[Sequence[Cell]], scores: dict[Cell, Floats], total: int
) -> list[tuple[int, int, int]]:
    """Return each method's rank, and the range that holds 95% of its ranks in the resamples.

    A resample cannot hold a miss that has not occurred. So the range also allows that a method
    falls behind all reliable ones, unless its misses in all scenarios together show it valid.
    """
    cells = [cell for own in methods for cell in own]
    blocks = min(1 + max(_all_reps(cell).max() for cell in cells), MOST_BLOCKS)
    # Every method and scenario gets the same resamples, so what they share cancels.
    places, holding = _order(methods, scores, total, _block_counts(int(blocks)))
    ranks = np.argsort(np.argsort(places[0], kind="stable")) + 1
    if any(map(is_too_small, cells)):
        return [(int(rank), 1, len(methods)) for rank in ranks]

    is_reliable, is_shown = holding >= needed(total), np.array(list(map(_is_shown_valid, methods)))
    ahead, surely_ahead = _count_below(places, places), _count_below(places[:, is_shown], places)
    last = _count_below(places, places + 1)
    best = 1 + np.where(is_reliable, surely_ahead, ahead)
    worst = np.where(is_shown, last, np.maximum(last, is_reliable.sum(axis=1, keepdims=True)))
    lowers = np.minimum(np.quantile(best[1:], 0.025, axis=0, method="lower"), best[0])
    uppers = np.maximum(np.quantile(worst[1:], 0.975, axis=0, method="higher"), worst[0])
    return list(zip(ranks.tolist(), lowers.tolist(), uppers.tolist(), strict=True))


@functools.lru_cache(1)
def _block_counts(blocks: int) -> Floats:
    """Return how often each block is taken: once in the first row, and then in each resample."""
    resamples = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    return np.vstack([np.ones(blocks), resamples])


def _count_below(values: Ints, limits: Ints) -> Ints:
    """For each limit, count the values in its row that are smaller. None may be negative."""
    rows = np.arange(len(limits))[:, None]
    apart = rows * (limits.max() + 1)  # so that one sorted list holds row after row
    in_order = np.sort(values + apart, axis=None)
    return np.searchsorted(in_order, limits + apart) - rows * values.shape[1]


def _is_shown_valid(cells: Sequence[Cell]) -> bool:
    """Whether these cells together show that the method is valid on average.

    Scenarios that share their random numbers may miss together, and so count as one.
    """
    groups = grouped(cells, lambda cell: cell.stream).values()
    misses = sum(np.mean([cell.misses for cell in own]) for own in groups)
    reps = sum(np.mean([cell.reps + cell.failed for cell in own]) for own in groups)
    most = np.average([c.most_misses for c in cells], weights=[c.reps + c.failed for c in cells])
    return validity(math.ceil(misses), math.ceil(reps), most) is Validity.VALID


def _is_valid_together(cells: Sequence[Cell]) -> bool:
    """Whether the cells' average may stand for them.

    Each must have enough replications to be shown valid by itself. With fewer, it means little
    that none is shown invalid.
    """
    at_best = {validity(0, cell.reps + cell.failed, cell.most_misses) for cell in cells}
    return at_best == {Validity.VALID} and _is_shown_valid(cells)


def _order(
    methods: Sequence[Sequence[Cell]], scores: dict[Cell, Floats], total: int, counts: Floats
) -> tuple[Ints, Ints]:
    """Order the methods once for each row of `counts`, which says how often each block is taken.

    A method holds in a scenario unless it is shown to be invalid there. Reliable methods
    come first, and the others follow by how often they hold. Among equals, those that fail often in
    fewer scenarios come first, and then the score decides. Return numbers that sort in this
    order, and how often each method holds.
    """
    column = {cell: place for place, own in enumerate(methods) for cell in own}
    holding, failing, log_ratios, scored = np.zeros((4, len(counts), len(methods)))
    for rivals in grouped(column, lambda cell: cell.scenario).values():
        for cell in rivals:
            misses, reps = _totals(counts, cell, np.append(1 - cell.covered, np.ones(cell.failed)))
            is_invalid = is_shown_invalid(misses.astype(int), reps.astype(int), cell.most_misses)
            holding[:, column[cell]] += ~is_invalid
            if cell.failed:
                failed = _totals(
                    counts, cell, np.append(np.zeros(cell.reps), np.ones(cell.failed))
                )[0]
                failing[:, column[cell]] += _fails_often(cell, failed.astype(int), reps.astype(int))
        if rivals := [cell for cell in rivals if cell in scores]:
            own = np.column_stack([_means(counts, cell, scores[cell]) for cell in rivals])
            least, places = own.min(axis=1, keepdims=True), [column[cell] for cell in rivals]
            is_usable = (least > 0) & (least < np.inf)
            ratios = np.divide(own, least, np.ones_like(own), where=is_usable)
            log_ratios[:, places] += np.log(ratios)
            scored[:, places] += is_usable
    score = np.divide(log_ratios, scored, np.full_like(scored, np.inf), where=scored > 0).round(10)
    keys = np.array([-np.minimum(holding, needed(total)), failing, score, -holding]).reshape(4, -1)
    order, numbers = np.lexsort(keys[::-1]), np.zeros(score.size, np.int64)
    numbers[order[1:]] = np.cumsum((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))
    return numbers.reshape(score.shape), holding.astype(np.int64)


def _fails_often(cell: Cell, failed: Any, calls: Any) -> Any:
    """Whether these counts show more than rare failures. No score can say what they would cost."""
    return is_shown_invalid(failed, calls, RARE_FAILURES) | (cell.reps == 0)


def failure_note(cells: Sequence[Cell]) -> str:
    """Return a sentence on the methods that their failures put behind others, if there are any."""
    failing = (
        c.label for c in cells if c.competes and _fails_often(c, c.failed, c.reps + c.failed)
    )
    if not (labels := list(dict.fromkeys(failing))):
        return ""
    return (
        f"Failures in over {RARE_FAILURES:.0%} of a scenario's calls put {listed(labels)} behind "
        "methods that hold as often, whatever the score."
    )


def _all_reps(cell: Cell) -> Ints:
    return np.append(cell.rep, cell.failed_reps)


def _totals(counts: Floats, cell: Cell, values: Floats) -> tuple[Floats, Floats]:
    """Sum and count the values of a cell's replications, the failed ones last, in each sample."""
    block, blocks = _all_reps(cell) % counts.shape[1], counts.shape[1]
    return counts @ np.bincount(block, values, blocks), counts @ np.bincount(block, None, blocks)


def _means(counts: Floats, cell: Cell, values: Floats) -> Floats:
    means = np.full(len(counts), values.mean())
    if np.isfinite(means[0]):
        sums, sizes = _totals(counts, cell, values)
        np.divide(sums, sizes, means, where=sizes > 0)
    return means


def _scores_with_failures(cells: Sequence[Cell]) -> dict[Cell, Floats]:
    """Return the interval score of each cell's replications, and then those of its failures.

    A failure gets the worst score of any method on that data set, and at least the method's own
    mean. A method that is always unbounded says nothing about a data set, and is left out of that.
    """
    scores = {}
    for rivals in grouped(cells, lambda cell: cell.scenario).values():
        own = {cell: cell.values("score") for cell in rivals}
        worst = np.zeros(1 + max(_all_reps(cell).max() for cell in rivals))
        for cell, values in own.items():
            if np.isfinite(values).any():
                np.maximum.at(worst, cell.rep, values)
        # For a method that has no mean, the worst mean stands in.
        means = {cell: values.mean() for cell, values in own.items() if cell.reps}
        worst_mean = max(filter(np.isfinite, means.values()), default=np.inf)
        for cell, values in own.items():
            floor = means.get(cell, worst_mean)
            scores[cell] = np.append(values, np.maximum(worst[cell.failed_reps], floor))
    return scores


def _ratios(
    values: dict[Cell, float], may_be_best: Callable[[Cell], bool] = lambda cell: True
) -> dict[Cell, float]:
    """Divide each value by the least of a competing method in its scenario."""
    least: dict[str, float] = {}
    for cell, value in values.items():
        if may_be_best(cell) and cell.competes:
            least[cell.scenario] = min(least.get(cell.scenario, np.inf), value)
    usable = {scenario: value for scenario, value in least.items() if 0 < value < np.inf}
    return {c: value / usable[c.scenario] for c, value in values.items() if c.scenario in usable}


def _identity(cells: Sequence[Cell]) -> dict[str, Any]:
    return {
        "target": cells[0].target,
        "method": cells[0].label,
        "oracle": cells[0].is_oracle,
        "slip": any(cell.imitates_a_slip for cell in cells),
        "run_on": len(cells),
        "note": f"{failure_note(cells)} {quirk_note(cells)}".strip(),
    }


def _performance(
    cells: Sequence[Cell], scores: dict[Cell, float], ratios: dict[str, dict[Cell, float]]
) -> dict[str, Any]:
    """Sum up one method's cells in the common scenarios, which may be none."""

    def mean(values: Sequence[float]) -> float:
        return float(np.mean(values or [np.nan]))

    def own(values: dict[Cell, float]) -> list[float]:
        return [values[cell] for cell in cells if cell in values] or [np.nan]

    with np.errstate(divide="ignore", invalid="ignore"):
        geometric_means = {name: np.exp(np.log(own(each)).mean()) for name, each in ratios.items()}
    return {
        "scenarios": len(cells),
        "valid_share": mean([not cell.undercovers for cell in cells]),
        "worst_coverage": min((cell.covered.mean() for cell in cells if cell.reps), default=np.nan),
        "interval_score": mean(own(scores)),
        **geometric_means,
        "seconds": mean([cell.seconds for cell in cells]),
        "failed": sum(cell.failed for cell in cells),
        "shown_valid": sum(cell.validity is Validity.VALID for cell in cells),
        "undecided": sum(cell.validity is Validity.UNDECIDED for cell in cells),
        "valid_together": _is_valid_together(cells),
    }

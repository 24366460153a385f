"""Ranking the methods on the scenarios of a target that all of them were run on.

Each method gets a sort key from its own cells alone, so no third method changes the order of two.
The one exception is a region from before format 5, for which all are measured without their widths.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, quirk_note
from ewsim.aggregate.grouping import grouped, labels_of, with_swept_in_labels
from ewsim.aggregate.validity import Validity, is_shown_invalid, validity
from ewsim.arrays import Floats, Ints
from ewsim.data import TARGETS
from ewsim.text import listed

RELIABLE_SHARE = 0.9  # of the scenarios, in which a method must hold to be ranked by its score
RARE_FAILURES = 0.01  # of the calls in a scenario
RESAMPLES = 1000
MOST_BLOCKS = 1000  # more replications than this are resampled in so many blocks
FEWEST_REPS = 10  # with fewer, resampling says nothing, and any rank is possible
COLUMNS = (
    "target rank method oracle scenarios valid_share worst_coverage relative_length interval_score "
    "relative_score seconds failed score_with_failures note rank_lower rank_upper "
    "shown_valid undecided valid_together run_on slip relative_width"
).split()
_AS_OBSERVED = np.ones((1, 1))  # the counts of a sample that takes each replication once


def contenders(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells to rank, in which each value of a swept setting is a method of its own."""
    return with_swept_in_labels(cells, lambda cell: cell.scenario)


def ranking(cells: Sequence[Cell]) -> pd.DataFrame:
    """Return the rows of `ranking.csv`: for each target, the methods from best to worst."""
    by_target = grouped(contenders(cells), lambda cell: cell.target)
    with np.errstate(over="ignore"):  # a vast score counts as infinite
        rows = [row for name in TARGETS if name in by_target for row in _rows(by_target[name])]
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
    lengths, widths, scores = (
        {cell: cell.values(name).mean() for cell in cells if cell.reps and cell.has(name)}
        for name in ("length", "width", "score")
    )
    by_width = all(cell.has_width for cell in cells if cell.competes)
    ratios = {
        "relative_length": _ratios(lengths, lambda cell: not cell.undercovers),
        "relative_width": _ratios(widths, lambda cell: not cell.undercovers),
        "relative_score": _ratios(scores),
        "score_with_failures": _ratios({cell: _observed_score(cell, by_width) for cell in cells}),
    }
    by_label = grouped(cells, lambda cell: cell.label)
    rows = {
        label: _identity(own, common) | _performance(by_label.get(label, []), scores, ratios)
        for label, own in grouped(every, lambda cell: cell.label).items()
    }
    ranked = sorted(label for label, own in by_label.items() if all(c.competes for c in own))
    ranked.sort(key=lambda label: rows[label]["failed"])  # which, and then the name, breaks a tie
    ranks = _ranks([by_label[label] for label in ranked], len(common), by_width) if ranked else []
    for label, (rank, lower, upper) in sorted(zip(ranked, ranks, strict=True), key=lambda x: x[1]):
        yield rows[label] | {"rank": rank, "rank_lower": lower, "rank_upper": upper}
    yield from (rows[label] for label in sorted(rows.keys() - ranked))


def needed(scenarios: int) -> int:
    """Return in how many of so many scenarios a reliable method must hold."""
    return math.ceil(RELIABLE_SHARE * scenarios - 1e-9)


def why_no_range(cell: Cell) -> str:
    """Say what keeps the cell from ruling out any rank. One that always fails needs nothing."""
    if cell.reps and cell.reps + cell.failed < FEWEST_REPS:
        return "has too few replications"
    if cell.repeats_its_data:
        return "has repeated data sets"
    return "" if cell.has_width else "has records from before ewsim 2.0, without a width,"


def _ranks(
    methods: Sequence[Sequence[Cell]], total: int, by_width: bool
) -> list[tuple[int, int, int]]:
    """Return each method's rank, and the range that holds 95% of its ranks in the resamples.

    A resample cannot hold a miss that has not occurred. So the range also allows that a method
    falls behind all reliable ones, unless its misses in all scenarios together show it valid.
    """
    cells = [cell for own in methods for cell in own]
    blocks = min(1 + max(_all_reps(cell).max() for cell in cells), MOST_BLOCKS)
    # Every method and scenario gets the same resamples, so what they share cancels.
    counts = _block_counts(int(blocks))
    holding, failing, score = np.stack(
        [_standing(own, counts, by_width) for own in methods], axis=-1
    )
    is_unbounded = np.broadcast_to([any(map(_is_unbounded, own)) for own in methods], score.shape)
    # This is the order. All reliable methods are level in the second key.
    places = _sorted_by(is_unbounded, -np.minimum(holding, needed(total)), failing, score, -holding)
    ranks = np.argsort(np.argsort(places[0], kind="stable")) + 1
    if any(map(why_no_range, cells)):
        return [(int(rank), 1, len(methods)) for rank in ranks]

    is_reliable = (holding >= needed(total)) & ~is_unbounded
    is_shown = np.array(list(map(_is_shown_valid, methods)))
    ahead, surely_ahead = _count_below(places, places), _count_below(places[:, is_shown], places)
    last = _count_below(places, places + 1)
    best = 1 + np.where(is_reliable, surely_ahead, ahead)
    worst = np.where(is_shown, last, np.maximum(last, is_reliable.sum(axis=1, keepdims=True)))
    lowers = np.minimum(np.quantile(best[1:], 0.025, axis=0, method="lower"), best[0])
    uppers = np.maximum(np.quantile(worst[1:], 0.975, axis=0, method="higher"), worst[0])
    return list(zip(ranks.tolist(), lowers.tolist(), uppers.tolist(), strict=True))


def _standing(cells: Sequence[Cell], counts: Floats, by_width: bool) -> Floats:
    """Sum up a method once for each row of `counts`, which says how often each block is taken.

    Return in how many scenarios it holds, which is not to be shown invalid, in how many it is shown
    to fail often, and the mean logarithm of its scores.
    """
    (holding, failing), scores = np.zeros((2, len(counts))), []
    for cell in cells:
        misses, calls = _totals(counts, cell, np.append(1 - cell.covered, np.ones(cell.failed)))
        is_invalid = is_shown_invalid(misses.astype(int), calls.astype(int), cell.most_misses)
        holding += ~is_invalid
        if cell.failed:
            failed = _totals(counts, cell, np.repeat([0, 1], [cell.reps, cell.failed]))[0]
            failing += is_shown_invalid(failed.astype(int), calls.astype(int), RARE_FAILURES)
        scores.append(_scores(cell, counts, by_width & ~is_invalid))
    with np.errstate(divide="ignore"):
        logs = np.log(_without_zeros(np.array(scores)))
    return np.array([holding, failing, logs.mean(axis=0).round(10)])


def _without_zeros(scores: Floats) -> Floats:
    """Replace a 0 by the least positive score in its column, if there is one.

    The rows are one method's scenarios, whose geometric mean a single 0 would decide.
    """
    least = np.min(scores, axis=0, where=scores > 0, initial=np.inf)
    return np.where((scores == 0) & scores.any(axis=0), least, scores)


def _scores(cell: Cell, counts: Floats, by_width: Any) -> Floats:
    """Return the cell's mean score in each sample, or for a region its width where `by_width`.

    A width charges nothing for a miss, and is 0 if any side is. So a region that is shown invalid,
    or is ever flat, counts with the mean interval score of its coordinates.
    """
    scores = _means(counts, cell, "score")
    if cell.dimension == 1 or not (cell.has_width and cell.region_width.all()):
        return scores
    return np.where(by_width, _means(counts, cell, "width"), scores)


def _observed_score(cell: Cell, by_width: bool) -> float:
    if _is_unbounded(cell):
        return np.inf
    return float(_scores(cell, _AS_OBSERVED, by_width and cell.validity is not Validity.INVALID)[0])


def _means(counts: Floats, cell: Cell, metric: str) -> Floats:
    """Average a metric in each sample. A failure gets the method's own worst value."""
    if not cell.reps:
        return np.full(len(counts), np.inf)
    answers = cell.values(metric)
    values = np.append(answers, np.full(cell.failed, answers.max()))
    means = np.full(len(counts), values.mean())
    if np.isfinite(means[0]):
        sums, sizes = _totals(counts, cell, values)
        np.divide(sums, sizes, means, where=sizes > 0)
    return means


def _is_unbounded(cell: Cell) -> bool:
    """Whether it has no answer, or an infinite mean score, which an infinite width implies."""
    return not cell.reps or bool(np.isinf(cell.values("score").mean()))


def _all_reps(cell: Cell) -> Ints:
    return np.append(cell.rep, cell.failed_reps)


def _totals(counts: Floats, cell: Cell, values: Any) -> tuple[Floats, Floats]:
    """Sum and count the values of a cell's replications, the failed ones last, in each sample."""
    block, blocks = _all_reps(cell) % counts.shape[1], counts.shape[1]
    return counts @ np.bincount(block, values, blocks), counts @ np.bincount(block, None, blocks)


@functools.lru_cache(1)
def _block_counts(blocks: int) -> Floats:
    """Return how often each block is taken: once in the first row, and then in each resample."""
    resamples = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), RESAMPLES)
    return np.vstack([np.ones(blocks), resamples])


def _sorted_by(*keys: Any) -> Ints:
    """Return numbers that sort as the arrays' entries do, with each array breaking earlier ties."""
    flat = np.array(keys).reshape(len(keys), -1)
    order, numbers = np.lexsort(flat[::-1]), np.zeros(flat.shape[1], np.int64)
    numbers[order[1:]] = np.cumsum((flat[:, order[1:]] != flat[:, order[:-1]]).any(axis=0))
    return numbers.reshape(keys[0].shape)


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
    are_sound = not any(cell.repeats_its_data for cell in cells)
    return are_sound and at_best == {Validity.VALID} and _is_shown_valid(cells)


def demotion_note(cells: Sequence[Cell]) -> str:
    """Return sentences on the methods that stand behind others whatever their score."""

    def labels(is_demoted: Callable[[Cell], Any]) -> str:
        return listed(labels_of(cell for cell in cells if cell.competes and is_demoted(cell)))

    sentences = []
    if often := labels(lambda c: is_shown_invalid(c.failed, c.reps + c.failed, RARE_FAILURES)):
        sentences.append(
            f"Failures in over {RARE_FAILURES:.0%} of a scenario's calls put {often} behind "
            "methods that hold as often, whatever the score."
        )
    with np.errstate(over="ignore"):
        if last := labels(_is_unbounded):
            sentences.append(
                f"An infinite mean score, or no answer in a scenario, puts {last} last."
            )
    return " ".join(sentences)


def _ratios(
    values: dict[Cell, float], may_be_best: Callable[[Cell], bool] = lambda cell: True
) -> dict[Cell, float]:
    """Divide each value by the least positive one of a competing method in its scenario."""
    values, ratios = dict(values), dict[Cell, float]()
    for own in grouped(values, lambda cell: cell.label).values():
        values.update(zip(own, _without_zeros(np.array([values[c] for c in own])), strict=True))
    for rivals in grouped(values, lambda cell: cell.scenario).values():
        if candidates := [values[cell] for cell in rivals if cell.competes and may_be_best(cell)]:
            least = min((each for each in candidates if 0 < each < np.inf), default=np.nan)
            # 0 and infinity are the same against anything.
            ratios |= {c: values[c] / (least if 0 < values[c] < np.inf else 1) for c in rivals}
    return {cell: ratio for cell, ratio in ratios.items() if not np.isnan(ratio)}


def _identity(cells: Sequence[Cell], common: set[str]) -> dict[str, Any]:
    ranked_on = [cell for cell in cells if cell.scenario in common]
    return {
        "target": cells[0].target,
        "method": cells[0].label,
        "oracle": cells[0].is_oracle,
        "slip": any(cell.imitates_a_slip for cell in cells),
        "run_on": len(cells),
        "note": f"{demotion_note(ranked_on)} {quirk_note(cells)}".strip(),
    }


def _performance(
    cells: Sequence[Cell], scores: dict[Cell, float], ratios: dict[str, dict[Cell, float]]
) -> dict[str, Any]:
    """Sum up one method's cells in the common scenarios, which may be none."""

    def mean(values: Sequence[float]) -> float:
        return float(np.mean(values or [np.nan]))

    def own(values: dict[Cell, float]) -> list[float]:
        return [values[cell] for cell in cells if cell in values] or [np.nan]

    return {
        "scenarios": len(cells),
        "valid_share": mean([not cell.undercovers for cell in cells]),
        "worst_coverage": min((cell.covered.mean() for cell in cells if cell.reps), default=np.nan),
        "interval_score": mean(own(scores)),
        **{name: _geometric_mean(own(each)) for name, each in ratios.items()},
        "seconds": mean([cell.seconds for cell in cells]),
        "failed": sum(cell.failed for cell in cells),
        "shown_valid": sum(cell.validity is Validity.VALID for cell in cells),
        "undecided": sum(cell.validity is Validity.UNDECIDED for cell in cells),
        "valid_together": _is_valid_together(cells),
    }


def _geometric_mean(values: Sequence[float]) -> float:
    with np.errstate(divide="ignore"):
        return np.inf if np.inf in values else float(np.exp(np.log(values).mean()))

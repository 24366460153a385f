"""The report's ranking of each target, beside a map of coverage."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ewsim.aggregate.cells import Cell, imitation_note, slip_note
from ewsim.aggregate.grouping import columns_of, grouped, varying_factors
from ewsim.aggregate.naming import describe, symbol
from ewsim.aggregate.ranking import (
    common_scenarios,
    contenders,
    demotion_note,
    needed,
    why_no_range,
)
from ewsim.aggregate.validity import Validity, reps_to_settle
from ewsim.report.layout import digits
from ewsim.text import counted, format_value, listed

SHORTFALLS = (0.05, 0.2)  # of coverage under the level, that part the three shades
MOST_METHODS, MOST_MARKS = 40, 120  # rows and columns of the map
MOST_NAMED = 5  # methods in a headline


@dataclass(frozen=True)
class Mark:
    """One square of the map of coverage."""

    shade: str
    text: str


class Band(NamedTuple):
    """A strip under the map, that shows one factor."""

    factor: str
    values: list[str]
    places: list[int]  # of each column's value among them


@dataclass(frozen=True)
class Overview:
    """The ranking and the map of one target."""

    target: str
    verdict: str
    size: str  # the heading of the column of widths
    basis: str  # which scenarios the ranking rests on
    notes: list[str]
    scenarios: list[dict[str, Any]]  # the factors of each column of the map
    rows: list[tuple[Any, list[Mark | None]]]  # each row of the ranking, with its marks
    bands: list[Band]


def overviews(cells: Sequence[Cell], ranking: pd.DataFrame) -> list[Overview]:
    by_target = grouped(contenders(cells), lambda cell: cell.target)
    return [
        _overview(by_target[target], rows) for target, rows in ranking.groupby("target", sort=False)
    ]


def _overview(cells: Sequence[Cell], ranking: pd.DataFrame) -> Overview:
    common, scenario_count = common_scenarios(cells), len({cell.scenario for cell in cells})
    cells = [cell for cell in cells if cell.scenario in common] or cells
    varying, every = varying_factors(cells), columns_of(cells)
    step = math.ceil(len(every) / MOST_MARKS)
    notes = [
        _replications_note(cells),
        _undecided_note(cells),
        slip_note(cells),
        imitation_note(cells),
    ]
    size = "Length" if all(cell.dimension == 1 for cell in cells) else "Width"
    columns = [
        [cell for column in every[begin : begin + step] for cell in column]
        for begin in range(0, len(every), step)
    ]
    scenarios = list(map(_common_factors, columns))
    by_label = [grouped(column, lambda cell: cell.label) for column in columns]
    rows = [
        (row, [_mark(column.get(row.method, []), varying) for column in by_label])
        for row in ranking.head(MOST_METHODS).itertuples()
    ]
    if step > 1:
        notes.append(f"Each mark is the worst of up to {step} neighbouring scenarios.")
    if len(ranking) > MOST_METHODS:
        notes.append(f"These are the first {MOST_METHODS} of the {len(ranking):,} in ranking.csv.")
    if ranking["relative_width"].isna().any():
        notes.append(f"{size} is a dash where no method is valid, or the records hold none.")
    if any(mark is None for _, marks in rows for mark in marks):
        notes.append("A blank mark is a scenario that the method was not run on.")
    bands = []
    for name in (name for name in varying if step == 1 or any(name in each for each in scenarios)):
        own = [each.get(name) for each in scenarios]
        texts = [format_value(value) or "mixed" for value in own]
        values = list(dict.fromkeys(texts))
        bands.append(Band(symbol(name), values, list(map(values.index, texts))))
    basis = [_basis(ranking, len(common), scenario_count), demotion_note(cells), _zero_note(cells)]
    return Overview(
        target=symbol(cells[0].target),
        verdict=_headline(cells, ranking, len(common)),
        size=size,
        basis=" ".join(filter(None, basis)),
        notes=list(filter(None, notes)),
        scenarios=scenarios,
        rows=rows,
        bands=bands,
    )


def _basis(ranking: pd.DataFrame, common: int, total: int) -> str:
    """Say how many scenarios the methods have in common, and which methods limit them."""
    if common == total:
        return f"All methods were run on the same {counted(total, 'scenario')}."
    limiting = ranking[~ranking["oracle"] & (ranking["run_on"] < total)].sort_values("run_on")
    counts = [f"{row.method} was run on {row.run_on:,}" for row in limiting.itertuples()]
    return (
        f"The ranking is on the {common:,} of {total:,} scenarios that all methods were run on: "
        f"{listed(counts, MOST_NAMED)}. Choose others with --where or --methods."
    )


def _zero_note(cells: Sequence[Cell]) -> str:
    if any(cell.truth.any() for cell in cells) or not any(cell.reps for cell in cells):
        return ""
    return (
        "The true value is always 0 here, which flatters a method that shrinks its estimate. Add "
        "another value before you trust the ranking, as with scenario.beta=[0,1]."
    )


def _replications_note(cells: Sequence[Cell]) -> str:
    """Say what keeps the replications from telling the methods apart on like terms."""
    if cell := next((cell for cell in cells if cell.competes and why_no_range(cell)), None):
        place = describe(cell, varying_factors(cells) or cell.factors)
        return f"{cell.label} {why_no_range(cell)} at {place}, so no rank is ruled out."
    for own in grouped(cells, lambda cell: cell.scenario).values():
        if len({cell.reps + cell.failed for cell in own if cell.reps}) > 1:
            return "The methods differ in their numbers of replications, and so in their data sets."
    return ""


def _undecided_note(cells: Sequence[Cell]) -> str:
    """Say how many cells are undecided, and how many replications would settle them."""
    undecided = [c for c in cells if c.validity is Validity.UNDECIDED and not c.repeats_its_data]
    if not undecided:
        return ""
    typical = statistics.median_high(map(_to_settle, undecided))
    exact = max(reps_to_settle(1 - cell.level, cell.most_misses) for cell in undecided)
    return (
        f"Undecided: {len(undecided):,} of {counted(len(cells), 'cell')}. At their present rates "
        f"of misses, half would be settled with {_about(typical)}. A method that covers exactly "
        f"at its level needs {_about(exact)}."
    )


def _to_settle(cell: Cell) -> float:
    return reps_to_settle(1 - cell.coverage_with_failures, cell.most_misses)


def _about(reps: float) -> str:
    return f"about {reps:,.0f} replications" if reps <= 1e6 else "over a million replications"


def _common_factors(cells: Sequence[Cell]) -> dict[str, Any]:
    varying = varying_factors(cells)
    return {name: value for name, value in cells[0].factors.items() if name not in varying}


def _headline(cells: Sequence[Cell], ranking: pd.DataFrame, scenarios: int) -> str:
    """Return the verdict, with the leader's score, which a valid but vast region cannot hide."""
    if any(cell.repeats_its_data for cell in cells):
        return "no verdict, since the process repeats its data sets"
    verdict, ranked = _verdict(ranking, scenarios), ranking[ranking["rank"].notna()]
    if ranked.empty:
        return verdict
    leader = ranked.iloc[0]
    if leader.score_with_failures == math.inf:
        return "no winner, since every method has an infinite mean score or no answer somewhere"
    if len(ranked) == 1:
        return verdict
    ratio = digits(leader.score_with_failures, places=2)
    return f"{verdict}. The score of {leader.method} is {ratio} times the best"


def _verdict(ranking: pd.DataFrame, scenarios: int) -> str:
    """Say which method is first, and how sure that is.

    A winner needs the range 1 to 1, few scenarios that show it invalid, and coverage that has been
    shown, in nearly each of them or in all together.
    """
    ranked = ranking[ranking["rank"].notna()]
    if not scenarios:
        return "no ranking, since the methods have no scenario in common"
    if ranked.empty:
        return "no ranking, since each row is an oracle or imitates a slip"
    best, enough = ranked.iloc[0], needed(scenarios)
    holding = ranked["shown_valid"] + ranked["undecided"]
    may_hold, invalid = holding.iloc[0] >= enough, scenarios - holding.iloc[0]
    is_pooled = best.shown_valid < enough and may_hold and best.valid_together
    if is_pooled:
        where = f"valid on average over {scenarios:,} scenarios"
        where += f", and shown invalid in {invalid or 'none'}"
    else:
        where = f"valid in {best.shown_valid:,} of {counted(scenarios, 'scenario')}"
        where += f" and undecided in {best.undecided:,}" if best.undecided else ""
    if len(ranked) == 1:
        return f"{best.method} is {where}"
    if best.rank_upper > 1:
        return _tie(ranked, holding, scenarios)
    if is_pooled or best.shown_valid >= enough:
        return f"{best.method} ranks first, {where}"
    outcome = "no winner yet" if may_hold else f"{_none(ranked)} is valid throughout"
    return f"{outcome}: {best.method} leads, {where}"


def _tie(ranked: pd.DataFrame, holding: pd.Series, scenarios: int) -> str:
    """Name the methods that may be first. `holding` counts where each is not shown invalid."""
    leading = ranked.loc[ranked["rank_lower"] == 1, "method"].tolist()
    *others, last = leading if leading[1:] else ranked["method"].iloc[:2].tolist()
    if len(others) >= MOST_NAMED:
        others, last = others[:MOST_NAMED], f"{len(leading) - MOST_NAMED:,} more"
    tie = f"{', '.join(others)} and {last} cannot be told apart yet"
    if not holding.any():
        return f"{tie}, and no method is valid in any scenario"
    if holding.iloc[0] < needed(scenarios):
        return f"{tie}, and {_none(ranked)} is valid throughout"
    if invalid := scenarios - holding.iloc[0]:
        return f"{tie}, and {ranked['method'].iloc[0]} is shown invalid in {invalid:,}"
    return tie


def _none(ranked: pd.DataFrame) -> str:
    return "none with a finite score" if math.inf in {*ranked["score_with_failures"]} else "none"


def _mark(cells: Sequence[Cell], varying: Sequence[str]) -> Mark | None:
    """Return the mark of the cell that covers least."""
    if not cells:
        return None
    from_worst = [Validity.INVALID, Validity.UNDECIDED, Validity.VALID]
    cell = min(cells, key=lambda c: (from_worst.index(c.validity), c.coverage_with_failures))
    numbers = []
    for metric in cell.metrics if cell.reps else ():
        value, error = cell.mean_and_error(metric)
        numbers.append(
            f"{metric} {value:.3g}" + (f" ({error:.2g})" if math.isfinite(error) else "")
        )
    numbers.append(f"{cell.reps} replications")
    if cell.failed:
        numbers.append(f"{cell.failed} failed")
    shade, shortfall = cell.validity.value, cell.level - cell.coverage_with_failures
    if cell.validity is Validity.INVALID:
        shade = f"under{1 + sum(shortfall > each for each in SHORTFALLS)}"
    elif cell.validity is Validity.UNDECIDED and not cell.repeats_its_data:
        numbers.append(f"undecided until {_about(_to_settle(cell))}")
    return Mark(
        shade, f"{cell.label} at {describe(cell, varying or cell.factors)}: {', '.join(numbers)}"
    )

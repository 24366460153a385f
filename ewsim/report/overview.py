"""The report's first screen: for each target, the ranking beside a map of coverage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ewsim.report.cells import Cell, value_order
from ewsim.report.grouping import columns_of, describe, grouped, symbol, varying_factors
from ewsim.report.layout import digits
from ewsim.report.ranking import RELIABLE_SHARE, contenders
from ewsim.study.plan import spelling
from ewsim.text import counted

SHORTFALLS = (0.05, 0.2)  # of coverage under the level, that part the three shades


@dataclass(frozen=True)
class Mark:
    shade: str
    text: str


@dataclass(frozen=True)
class Overview:
    target: str
    verdict: str
    has_flipped_dml: bool
    scenarios: list[dict[str, Any]]  # the factors of each column of the map
    rows: list[tuple[Any, list[Mark | None]]]  # each row of the ranking, with its marks
    bands: list[
        tuple[str, list[str], list[int]]
    ]  # a factor, its values, and each column's among them


def overviews(cells: Sequence[Cell], ranking: pd.DataFrame) -> list[Overview]:
    by_target = grouped(contenders(cells), lambda cell: cell.target)
    return [
        _overview(by_target[target], rows) for target, rows in ranking.groupby("target", sort=False)
    ]


def _overview(cells: Sequence[Cell], ranking: pd.DataFrame) -> Overview:
    varying = varying_factors(cells)
    columns = [{cell.label: cell for cell in column} for column in columns_of(cells)]
    scenarios = [next(iter(column.values())).factors for column in columns]
    rows = [
        (row, [_mark(column.get(row.method), varying) for column in columns])
        for row in ranking.itertuples()
    ]
    bands = []
    for name in varying:
        values = list(
            dict.fromkeys(
                map(spelling, sorted((each.get(name) for each in scenarios), key=value_order))
            )
        )
        bands.append(
            (symbol(name), values, [values.index(spelling(each.get(name))) for each in scenarios])
        )
    return Overview(
        symbol(cells[0].target),
        _verdict(ranking, len(columns)),
        any(map(_is_flipped_dml, cells)),
        scenarios,
        rows,
        bands,
    )


def _is_flipped_dml(cell: Cell) -> bool:
    method = cell.entry and cell.entry.method
    return bool(method and method.path == "dml" and method.settings.get("variance") == "flipped")


def _verdict(ranking: pd.DataFrame, scenarios: int) -> str:
    ranked = ranking[~ranking["oracle"]]
    if ranked.empty:
        return "only an oracle was run"
    best = ranked.iloc[0]
    valid = round(best.valid_share * best.scenarios)
    where = f"valid in {valid} of {counted(scenarios, 'scenario')}"
    if valid == 0:
        return "no ranked method is valid in any scenario"
    if valid / scenarios < RELIABLE_SHARE:
        return f"no method is reliable. {best.method} comes nearest, {where}"
    return f"{best.method} ranks first, {where}"


def _mark(cell: Cell | None, varying: Sequence[str]) -> Mark | None:
    if cell is None:
        return None
    numbers = []
    for metric in cell.metrics if cell.reps else ():
        value, error = map(digits, cell.mean_and_error(metric))
        numbers.append(f"{metric} {value} ({error})" if error else f"{metric} {value}")
    numbers.append(f"{cell.reps} replications")
    if cell.failed:
        numbers.append(f"{cell.failed} failed")
    shortfall = cell.level - cell.covered.sum() / (cell.reps + cell.failed)
    shade = (
        f"under{1 + sum(shortfall > each for each in SHORTFALLS)}" if cell.undercovers else "valid"
    )
    return Mark(
        shade, f"{cell.label} at {describe(cell, varying or cell.factors)}: {', '.join(numbers)}"
    )

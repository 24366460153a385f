"""Arranging cells into tables like the paper's, independent of any output format."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ewsim.data import BETA, NOISE_VARIANCE, SIGNAL_VARIANCE
from ewsim.report.cells import Cell, factor_names, label_order, value_order
from ewsim.report.comparison import Verdict, verdict
from ewsim.study.plan import spelling

SYMBOLS = {
    BETA: "β",
    SIGNAL_VARIANCE: "σ²(μ)",
    NOISE_VARIANCE: "σ²(ε)",
    "rho": "ρ",
    "snr_x": "SNR_X",
}
BLOCKS = {"coverage": "AvgCov", "length": "AvgLen"}
MOST_COLUMNS = 8
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Number:
    """What one place in a table shows."""

    value: str
    mcse: str
    failed: int
    verdict: Verdict | None


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    caption: str
    header: list[tuple[str, list[str]]]  # each factor with its value in each column
    blocks: list[tuple[str, list[tuple[str, list[Number | None]]]]]  # of labelled rows
    note: str


def symbol(name: str) -> str:
    return SYMBOLS.get(name, name)


def grouped(cells: Iterable[Cell], key: Callable[[Cell], Key]) -> dict[Key, list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return dict(groups)


def values_of(cell: Cell, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(spelling(cell.factors.get(name)) for name in names)


def varying_factors(cells: Sequence[Cell]) -> list[str]:
    return [n for n in factor_names(cells) if len({values_of(cell, [n]) for cell in cells}) > 1]


def describe(cell: Cell, names: Iterable[str]) -> str:
    pairs = ((symbol(name), spelling(cell.factors.get(name))) for name in names)
    return ", ".join(f"{name} = {value}" for name, value in pairs if value)


def labels_of(cells: Iterable[Cell]) -> list[str]:
    return sorted({cell.label for cell in cells}, key=label_order)


def lay_out(cells: list[Cell]) -> list[Table]:
    """The paper's tables, and one for each target that has scenarios off its grid."""
    tables = []
    on_grid = grouped((cell for cell in cells if cell.table), lambda cell: cell.table)
    for number, members in on_grid.items():
        header = ["snr_x", "rho", "s"] if members[0].target == BETA else ["dist", "rho"]
        parts = grouped(members, lambda cell: str(cell.tags)).values()
        tables += _numbered(f"table_{number.lower()}", f"Table {number}", header, list(parts))

    for target, members in grouped(cells, lambda cell: cell.target).items():
        if not all(cell.table for cell in members):
            # A sweep is shown whole, with its points on the grid; a finished table is not repeated.
            if len(_columns([cell for cell in members if cell.table])) >= 6:
                members = [cell for cell in members if not cell.table]
            columns, header = _columns(members), varying_factors(members) or ["n"]
            pages = [
                [cell for column in columns[begin : begin + MOST_COLUMNS] for cell in column]
                for begin in range(0, len(columns), MOST_COLUMNS)
            ]
            tables += _numbered(f"table_{target}", f"Table for {symbol(target)}", header, pages)
    return tables


def _columns(cells: Sequence[Cell]) -> list[list[Cell]]:
    """The cells of each scenario, in the order of the factors' values."""
    names = factor_names(cells)
    columns = grouped(cells, lambda cell: values_of(cell, names)).values()
    return sorted(
        columns, key=lambda column: [value_order(column[0].factors.get(n)) for n in names]
    )


def _numbered(name: str, title: str, header: list[str], parts: list[list[Cell]]) -> list[Table]:
    if len(parts) == 1:
        return [_table(name, title, header, parts[0])]
    return [
        _table(f"{name}_part{number}", f"{title}, part {number}", header, part)
        for number, part in enumerate(parts, start=1)
    ]


def _table(name: str, title: str, header: list[str], cells: list[Cell]) -> Table:
    columns = [{cell.label: cell for cell in column} for column in _columns(cells)]
    heads = [values_of(next(iter(column.values())), header) for column in columns]
    blocks = [
        (
            block,
            [
                (label, [_number(column.get(label), metric) for column in columns])
                for label in labels
            ],
        )
        for metric, block in BLOCKS.items()
        if (labels := labels_of(cell for cell in cells if metric in cell.metrics))
    ]
    first = cells[0]
    fixed = [
        n for n in factor_names(cells) if n not in header and (n, first.factors.get(n)) != ("q", 0)
    ]
    caption = f"Simulations for {symbol(first.target)} with {describe(first, fixed)}"
    fewest, most = (limit(cell.reps + cell.failed for cell in cells) for limit in (min, max))
    count = f"{fewest} to {most}" if fewest < most else f"{most}"
    note = f"Replications: {count}. Monte Carlo standard errors are in parentheses."
    if any(cell.failed for cell in cells):
        note += " Failed replications are counted and left out of the averages."
    rows = [(symbol(factor), [head[i] for head in heads]) for i, factor in enumerate(header)]
    return Table(name, title, caption, rows, blocks, note)


def _number(cell: Cell | None, metric: str) -> Number | None:
    if cell is None or metric not in cell.metrics:
        return None
    value, mcse = cell.mean_and_error(metric)
    return Number(_digits(value) or "n/a", _digits(mcse), cell.failed, verdict(cell, metric))


def _digits(number: float) -> str:
    if np.isnan(number):
        return ""
    return f"{number:.3f}" if number == 0 or 5e-4 <= number < 1e5 else f"{number:.1e}"

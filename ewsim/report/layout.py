"""Arranging cells into tables like the paper's, independent of any output format."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ewsim.aggregate.cells import Cell, factor_names, quirk_note
from ewsim.aggregate.comparison import Verdict, verdict
from ewsim.aggregate.grouping import (
    columns_of,
    describe,
    grouped,
    labels_of,
    symbol,
    values_of,
    varying_factors,
    with_swept_in_labels,
)
from ewsim.data import BETA

BLOCKS = {"coverage": "AvgCov", "length": "AvgLen"}
MOST_COLUMNS, MOST_LABELS = 8, 20  # in one part of a table, so that it fits a page


@dataclass(frozen=True)
class Number:
    """What one place in a table shows."""

    value: str
    mcse: str
    failed: int
    verdict: Verdict | None
    undercovers: bool


@dataclass(frozen=True)
class Table:
    """A table's content, ready to be written as Markdown, LaTeX or HTML."""

    name: str  # of its files
    title: str
    caption: str
    header: list[tuple[str, list[str]]]  # each factor with its value in each column
    blocks: list[tuple[str, list[tuple[str, list[Number | None]]]]]  # of labelled rows
    note: str
    scenarios: list[dict[str, Any]]  # each column's factors

    @property
    def size(self) -> int:
        """The number of its places, the header's included."""
        return len(self.scenarios) * (len(self.header) + sum(len(rows) for _, rows in self.blocks))


def lay_out(cells: list[Cell]) -> list[Table]:
    """Arrange the cells into the paper's tables, and one for each target off the paper's grid."""
    tables = []
    for number, members in grouped(filter(_is_on_grid, cells), lambda cell: cell.table).items():
        members = _side_by_side(members)
        header = ["snr_x", "rho", "s"] if members[0].target == BETA else ["dist", "rho"]
        header += [name for name in varying_factors(members) if name not in header]
        tables += _numbered(f"table_{number.lower()}", f"Table {number}", header, members)

    for target, members in grouped(cells, lambda cell: cell.target).items():
        if not all(map(_is_on_grid, members)):
            # A sweep is shown whole, with its points on the grid; a finished table is not repeated.
            if len({cell.scenario for cell in members if cell.table}) >= 6:
                members = [cell for cell in members if not cell.table]
            members = _side_by_side(members)
            header = varying_factors(members) or [
                name for name in ("n",) if name in members[0].factors
            ]
            tables += _numbered(
                f"table_{target}", f"Table for {symbol(target)}", header or ["process"], members
            )
    return tables


def _is_on_grid(cell: Cell) -> bool:
    return bool(cell.table)


def _side_by_side(cells: list[Cell]) -> list[Cell]:
    """Leave the values of swept keys as columns if they fit, and otherwise make them rows."""
    if len(columns_of(cells)) <= MOST_COLUMNS:
        return cells
    own = [name for name in factor_names(cells) if not any(name in cell.swept for cell in cells)]
    return with_swept_in_labels(cells, lambda cell: values_of(cell, own))


def _numbered(name: str, title: str, header: list[str], cells: list[Cell]) -> list[Table]:
    """Make one table, or several numbered parts if it would not fit a page."""
    across = {cell: i // MOST_COLUMNS for i, own in enumerate(columns_of(cells)) for cell in own}
    down = {label: i // MOST_LABELS for i, label in enumerate(labels_of(cells))}
    by_place = grouped(across, lambda cell: (across[cell], down[cell.label]))
    parts = [by_place[place] for place in sorted(by_place)]
    if len(parts) == 1:
        return [_table(name, title, header, parts[0])]
    return [
        _table(f"{name}_part{number}", f"{title}, part {number}", header, part)
        for number, part in enumerate(parts, start=1)
    ]


def _table(name: str, title: str, header: list[str], cells: list[Cell]) -> Table:
    columns = [{cell.label: cell for cell in column} for column in columns_of(cells)]
    heads = [values_of(next(iter(column.values())), header) for column in columns]
    blocks = [
        (
            block,
            [
                (label, [_number(column.get(label), metric) for column in columns])
                for label in labels
            ],
        )
        for metric, block in (
            BLOCKS | {name: name for cell in cells for name in cell.measured}
        ).items()
        if (labels := labels_of(cell for cell in cells if _has(cell, metric)))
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
    note = f"{note} {quirk_note(cells)}".rstrip()
    rows = [(symbol(factor), [head[i] for head in heads]) for i, factor in enumerate(header)]
    return Table(
        name, title, caption, rows, blocks, note, [next(iter(c.values())).factors for c in columns]
    )


def _has(cell: Cell, metric: str) -> bool:
    return metric in cell.metrics or metric in cell.measured


def _number(cell: Cell | None, metric: str) -> Number | None:
    if cell is None or not _has(cell, metric):
        return None
    value, mcse = cell.mean_and_error(metric)
    undercovers = metric == "coverage" and cell.undercovers
    return Number(
        digits(value) or "n/a", digits(mcse), cell.failed, verdict(cell, metric), undercovers
    )


def digits(number: float) -> str:
    """Format a number with three decimals, or with an exponent if it is very large or small."""
    if np.isnan(number):
        return ""
    return f"{number:.3f}" if number == 0 or 5e-4 <= abs(number) < 1e5 else f"{number:.1e}"

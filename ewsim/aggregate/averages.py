"""Averages over scenarios, with equal weight for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ewsim.aggregate.cells import Cell, factor_names
from ewsim.aggregate.grouping import grouped, values_of, varying_factors
from ewsim.aggregate.metrics import Mean
from ewsim.aggregate.naming import describe, factor_named, symbol, value_text
from ewsim.aggregate.ranking import contenders
from ewsim.errors import require
from ewsim.text import counted, listed


@dataclass(frozen=True, eq=False, kw_only=True)
class Average(Cell):
    """The cells of one row in several scenarios. It has only the factors that they share."""

    cells: Sequence[Cell]
    over: Sequence[str]  # the other factors
    unshared: int  # scenarios that are left out, since some method was not run on them

    @property
    def parts(self) -> Sequence[Cell]:
        return self.cells

    def has(self, metric: str) -> bool:
        return all(cell.has(metric) for cell in self.cells)

    def mean_and_error(self, metric: str) -> Mean:
        def source(cell: Any) -> str:  # a null gives its critical value to all that it serves
            return str((cell.under_null if metric == "adjusted_power" else cell).stream)

        errors = [_error_of_sum(own, metric) for own in grouped(self.cells, source).values()]
        total = sum(cell.mean_and_error(metric)[0] for cell in self.cells)
        return total / len(self.cells), float(np.linalg.norm(errors)) / len(self.cells)


def _error_of_sum(cells: Sequence[Cell], metric: str) -> float:
    """Return the Monte Carlo error of the sum of cells that share their random numbers.

    For a metric that is no mean over the replications, it is the sum of theirs: an upper bound.
    """
    errors = [cell.mean_and_error(metric)[1] for cell in cells]
    if not np.isfinite(errors).all() or not all(cell.is_a_mean(metric) for cell in cells):
        return sum(errors)
    total = np.zeros(1 + max(cell.rep.max() for cell in cells))
    for cell, error in zip(cells, errors, strict=True):
        deviations = np.nan_to_num(cell.values(metric) - np.nanmean(cell.values(metric)))
        total[cell.rep] += error * deviations / (np.linalg.norm(deviations) or 1)
    return float(np.linalg.norm(total))


def averaged(cells: Sequence[Cell], by: Sequence[str]) -> list[Cell]:
    """Average each row over all factors but these, on the scenarios that all rows have.

    Also kept are a swept level or reading, and what moves with them. A swept setting gives rows.
    """
    names, found = [factor_named(name, cells) for name in by], list[Cell]()
    swept = {key for cell in cells for key in cell.swept}
    names += sorted(key for key in swept if key.startswith(("level", "reading")))
    for own in grouped(cells, lambda cell: cell.target).values() if by else ():
        columns = list(map(contenders, grouped(own, lambda c: values_of(c, names)).values()))
        varying = {name for column in columns for name in varying_factors(column)}
        over = [name for name in factor_names(own) if name in varying]
        found += [each for column in columns for each in _averages(column, names, over)]
    return found if by else list(cells)


def _averages(column: list[Cell], by: list[str], over: list[str]) -> Iterator[Average]:
    rows = grouped(column, lambda cell: cell.label).values()
    every = {cell.scenario for cell in column}
    common = every.intersection(*({cell.scenario for cell in row} for row in rows))
    require(
        common,
        f"at {describe(column[0], by)}, the methods have no scenario in common to average over: "
        "choose some methods, or keep a further factor",
    )
    for row in rows:
        cells = [cell for cell in row if cell.scenario in common]
        require(
            len({cell.entry.method.family for cell in cells}) == 1,
            f"{row[0].label} has other settings in some scenarios, and so has no average: run it "
            "with the same in all, or keep the key that tells them apart",
        )
        own = {each.name: getattr(cells[0], each.name) for each in fields(Cell)}
        for key in ("factors", "swept"):
            own[key] = {name: value for name, value in own[key].items() if name not in over}
        for key in ("covered", "failed_reps"):  # which count the replications
            own[key] = np.concatenate([getattr(cell, key) for cell in cells])
        own |= {"table": "", "printed": {}, "dimension": max(cell.dimension for cell in cells)}
        yield Average(**own, cells=cells, over=over, unshared=len(every - common))


def averaging_note(cells: Sequence[Cell]) -> str:
    """Say over what these cells are averages, or return an empty string."""
    averages = [cell for cell in cells if isinstance(cell, Average) and cell.over]
    if not averages:
        return ""
    over, parts = averages[0].over, [cell for each in averages for cell in each.cells]
    values = {name: list({value_text(c, name) or "none": 0 for c in parts}) for name in over}
    clauses = [f"{symbol(name)} ({listed(own, 6)})" for name, own in values.items()]
    note = f"The averages are over {' and '.join(clauses)}, with equal weight for each scenario."
    columns = {repr(each.factors): each for each in averages}.values()
    if len({frozenset(values_of(cell, over) for cell in each.cells) for each in columns}) > 1:
        note += " Not all of them take in the same combinations of those values."
    if unshared := sum(each.unshared for each in columns):
        note += f" They leave out {counted(unshared, 'scenario')} that some method was not run on."
    return note

"""Grouping cells by scenario and by method, in the user's order."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ewsim.aggregate.cells import Cell, factor_names, value_order
from ewsim.aggregate.naming import NULL, value_text
from ewsim.errors import require, unknown
from ewsim.text import InFull, format_value, spells

Key = TypeVar("Key", bound=Hashable)


def grouped(cells: Iterable[Cell], key: Callable[[Cell], Key]) -> dict[Key, list[Cell]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return dict(groups)


def values_of(cell: Cell, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(format_value(cell.factors.get(name)) for name in names)


def with_values(cells: Sequence[Cell], name: str, values: Any) -> list[Cell]:
    """Keep the cells with these values of a factor, and put the values in this order."""
    having = [cell for cell in cells if name in cell.factors]
    present = {value_text(cell, name): cell.factors[name] for cell in having}
    places: dict[str, int] = {}
    values = values.ravel() if isinstance(values, np.ndarray) else values
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    for value in values if is_many else [values]:
        wanted = NULL if value is None else format_value(value)
        found = [own for text, own in present.items() if text == wanted or spells(wanted, own)]
        if not found:
            raise unknown(f"value of {name}", wanted, present)
        places.setdefault(format_value(found[0]), len(places))
    require(places, f"no value of {name} is chosen")
    return [
        replace(cell, value_places=cell.value_places | {name: places})
        for cell in having
        if format_value(cell.factors[name]) in places
    ]


def varying_factors(cells: Sequence[Cell]) -> list[str]:
    return [n for n in factor_names(cells) if len({values_of(cell, [n]) for cell in cells}) > 1]


def moving_with(names: Sequence[str], cells: Sequence[Cell]) -> list[str]:
    """Return the other factors that vary, but have one value wherever these have."""
    at_each = grouped(cells, lambda cell: values_of(cell, names)).values()
    free = {name for own in at_each for name in varying_factors(own)}
    return [name for name in varying_factors(cells) if name not in {*names, *free}]


def labels_of(cells: Iterable[Cell]) -> list[str]:
    """Return the cells' labels, in the order that the user gave."""
    return list({cell.label: None for cell in sorted(cells, key=_row_order)})


def _row_order(cell: Cell) -> tuple[object, ...]:
    return cell.place, _places(cell, cell.swept)


def _places(cell: Cell, names: Iterable[str]) -> list[tuple[object, ...]]:
    """Return the sort key of the cell's values of these factors: the order that the user gave."""
    values = ((name, (cell.factors | cell.swept).get(name)) for name in names)
    plain = ((name, float(each) if isinstance(each, InFull) else each) for name, each in values)
    return [
        (cell.value_places.get(name, {}).get(format_value(value), -1), value_order(value))
        for name, value in plain
    ]


def columns_of(cells: Sequence[Cell], first: Sequence[str] = ()) -> list[list[Cell]]:
    """Group the cells by scenario, with each factor's values in the order that the user gave.

    The `first` factors change most slowly.
    """
    names = list(dict.fromkeys([*first, *factor_names(cells)]))
    columns = grouped(cells, lambda cell: values_of(cell, names)).values()
    return sorted(columns, key=lambda column: _places(column[0], names))


def with_swept_in_labels(cells: Sequence[Cell], key: Callable[[Cell], Hashable]) -> list[Cell]:
    """Move swept keys from the factors into the labels, as in 'EW_I (steps = 700)'.

    A key is moved if it tells apart cells that have the same `key` and label. A method that the
    sweep does not affect has the same records at each point, and is kept once.
    """
    distinct = {(c.scenario, c.entry.method.family, c.target, c.label): c for c in cells}
    rivals = grouped(distinct.values(), lambda cell: (key(cell), cell.target, cell.label)).values()
    telling: dict[str, set[str]] = defaultdict(set)
    for group in rivals:
        telling[group[0].label].update(
            name
            for name in {name for cell in group for name in cell.swept}
            if len({values_of(cell, [name]) for cell in group}) > 1
        )
    moved = set().union(*telling.values())
    found = []
    for cell in distinct.values():
        own = [name for name in cell.swept if name in telling[cell.label]]
        suffix = ", ".join(f"{name.rpartition('.')[2]} = {value_text(cell, name)}" for name in own)
        factors = {name: value for name, value in cell.factors.items() if name not in moved}
        label = f"{cell.label} ({suffix})" if own else cell.label
        found.append(replace(cell, factors=factors, label=label, plain_label=cell.label))
    return found

"""Dividing cells into the panels and lines of a figure, as the user asks or for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ewsim import plotting
from ewsim.aggregate.cells import Cell, factor_names
from ewsim.aggregate.grouping import (
    columns_of,
    describe,
    grouped,
    labels_of,
    shown_name,
    symbol,
    values_of,
    varying_factors,
)
from ewsim.aggregate.metrics import METRICS
from ewsim.errors import InputError, require, unknown
from ewsim.notices import notify
from ewsim.report import style
from ewsim.report.curves import TEXT_WIDTH, Curves, Panel
from ewsim.text import format_value, spells

MOST_PANELS, MOST_LINES = 48, 40
_DASHES = ("-", "--", ":", "-.")
Panels = str | Sequence[str] | Mapping[str, Any] | None


def in_panels(
    cells: Sequence[Cell], x: str, factors: Sequence[str], names: Mapping[str, str] | None = None
) -> list[Panel]:
    """Return a panel for each value of these factors, in the order of the study."""
    ordered = [cell for column in columns_of(cells, factors) for cell in column]
    groups = grouped(ordered, lambda cell: values_of(cell, factors)).values()
    return [Panel(describe(own[0], factors, names), x, own) for own in groups]


def figure_of(
    cells: Sequence[Cell],
    metrics: Sequence[str],
    x: str | None,
    panels: Panels,
    size: float | Sequence[float] | None,
    names: Mapping[str, str],
) -> Figure:
    """Draw what `StudyResult.plot` describes."""
    chosen = {_factor(name, cells): values for name, values in _as_mapping(panels).items()}
    for name, values in chosen.items():
        cells = _with_values(cells, name, values) if values is not None else cells
    varying = varying_factors(cells)
    x = _factor(x, cells) if x else _only([name for name in varying if name not in chosen])
    require(x not in chosen or chosen[x] is not None, f"{x} cannot be both `x` and in `panels`")
    others = [name for name in varying if name != x]
    split = others if panels is None else [name for name in chosen if name != x]
    for metric in metrics:
        if lacking := [cell for cell in cells if not cell.has(metric)]:
            need = METRICS[metric].needs.text if metric in METRICS else "a replication"
            require(len(lacking) < len(cells), f"{metric} needs {need}")
            marks = f"{len(lacking):,} of {len(cells):,} marks"
            notify(f"note: {marks} are left out, since {metric} needs {need}")
    cells = [cell for cell in cells if cell.reps and any(map(cell.has, metrics))]
    require(cells, "every replication of these methods has failed")
    lines, styles = _in_lines(cells, [name for name in others if name not in split], names)
    grid = in_panels(lines, x, split, names)
    require(
        len(grid) <= MOST_PANELS and len(styles) <= MOST_LINES,
        f"a figure holds {MOST_PANELS} panels of {MOST_LINES} lines, and this has {len(grid):,} of "
        f"{len(styles):,}: choose some methods, or some values of the panels' factors",
    )
    across = len({values_of(cell, split[-1:]) for cell in lines}) * (len(split) > 1)
    is_a_grid = 1 < across <= 4 and len(grid) % across == 0
    with plotting.house_style():
        return Curves(metrics, grid, styles, names).draw(*_inches(size), across * is_a_grid)


def _as_mapping(panels: Panels) -> Mapping[str, Any]:
    if isinstance(panels, Mapping):
        return panels
    return dict.fromkeys([panels] if isinstance(panels, str) else panels or ())


def _factor(name: str, cells: Sequence[Cell]) -> str:
    """Return the factor that is meant by its name, its key or its symbol."""
    present = [each for each in factor_names(cells) if any(each in c.factors for c in cells)]
    known = {text: each for each in present for text in (symbol(each), f"scenario.{each}", each)}
    if name not in known:
        raise unknown("factor", str(name), present)
    return known[name]


def _only(varying: Sequence[str]) -> str:
    choice = f": choose from {', '.join(varying)}" if varying else ", since none varies"
    require(len(varying) == 1, f"name the factor for the horizontal axis{choice}")
    return varying[0]


def _with_values(cells: Sequence[Cell], name: str, values: Any) -> list[Cell]:
    """Keep the cells with these values of a factor, and put the values in this order."""
    present = {format_value(cell.factors.get(name)): cell.factors.get(name) for cell in cells}
    places = {}
    for place, wanted in enumerate(map(format_value, np.atleast_1d(np.array(values, object)))):
        if not (texts := [text for text, value in present.items() if spells(wanted, value)]):
            raise unknown(f"value of {name}", wanted, present)
        places[texts[0]] = place
    require(places, f"no value of {name} is chosen")
    return [
        replace(cell, value_places=cell.value_places | {name: places})
        for cell in cells
        if format_value(cell.factors.get(name)) in places
    ]


def _in_lines(
    cells: Sequence[Cell], factors: Sequence[str], names: Mapping[str, str]
) -> tuple[list[Cell], style.Styles]:
    """Give a method a line of its own for each value of these factors, so that none is averaged."""
    plain, styles, lines = style.line_styles(labels_of(cells)), {}, []
    groups = in_panels(cells, "", factors, names)
    for place, (title, _, own) in enumerate(groups):
        for cell in own:
            label = f"{shown_name(names, cell.label)}, {title}" if factors else cell.label
            lines.append(replace(cell, label=label, place=cell.place * len(groups) + place))
            styles[label] = plain[cell.label] | {"linestyle": _DASHES[place % len(_DASHES)]}
    if len(groups) > len(_DASHES):  # too many to tell apart by their dashes
        styles = style.line_styles(labels_of(lines))
    return lines, styles


def _inches(size: Any) -> tuple[float, float]:
    """Return the width and the height, which is 0 if it is left open."""
    sizes = [TEXT_WIDTH] if size is None else np.ravel(np.array(size, object)).tolist()
    if len(sizes) in (1, 2) and all(
        isinstance(each, Real) and 1 <= float(each) <= 100 for each in sizes
    ):
        return sizes[0], sum(sizes[1:])
    raise InputError(f"size is a width, or a width and a height, of 1 to 100 inches, not {size!r}")

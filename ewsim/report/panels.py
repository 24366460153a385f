"""Dividing cells into the panels and lines of a figure, as the user asks or for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ewsim import plotting
from ewsim.aggregate.cells import Cell, slip_note
from ewsim.aggregate.grouping import (
    columns_of,
    describe,
    factor_named,
    grouped,
    labels_of,
    shown_name,
    values_of,
    varying_factors,
    with_values,
)
from ewsim.aggregate.metrics import METRICS
from ewsim.errors import InputError, require
from ewsim.notices import notify
from ewsim.report import style
from ewsim.report.curves import TEXT_WIDTH, Curves, Panel

MOST_PANELS, MOST_LINES = 48, 40
_DASHES = ("-", "--", ":", "-.")
_FILLS = ("full", "none", "left", "bottom")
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
    study: Sequence[Cell],
) -> Figure:
    """Draw what `StudyResult.plot` describes. `study` has all cells, which decide the colours."""
    chosen = {factor_named(name, cells): values for name, values in _as_mapping(panels).items()}
    for name, values in chosen.items():
        cells = with_values(cells, name, values) if values is not None else cells
    varying = varying_factors(cells)
    x = factor_named(x, cells) if x else _only([name for name in varying if name not in chosen])
    require(x not in chosen or chosen[x] is not None, f"{x} cannot be both `x` and in `panels`")
    others = [name for name in varying if name != x]
    split = others if panels is None else [name for name in chosen if name != x]
    for metric in metrics:
        if lacking := [cell for cell in cells if not cell.has(metric)]:
            need = METRICS[metric].needs.text if metric in METRICS else "a replication"
            require(len(lacking) < len(cells), f"{metric} needs {need}")
            marks = f"{len(lacking):,} of {len(cells):,} marks"
            notify(f"note: {marks} are left out, since {metric} needs {need}")
    for note in filter(None, [style.undrawn_note(cells, metrics), slip_note(cells)]):
        notify(f"note: {note}")
    cells = [cell for cell in cells if cell.reps and any(map(cell.has, metrics))]
    require(cells, "every replication of these methods has failed")
    of_lines, plain = (
        [each for each in others if each not in split],
        style.line_styles(labels_of(study)),
    )
    lines, styles = _in_lines(cells, of_lines, names, plain)
    grid = in_panels(lines, x, split, names)
    require(
        len(grid) <= MOST_PANELS and len(styles) <= MOST_LINES,
        f"a figure holds {MOST_PANELS} panels of {MOST_LINES} lines, and this has {len(grid):,} of "
        f"{len(styles):,}: choose some methods, or some values of the panels' factors",
    )
    across = len({values_of(cell, split[-1:]) for cell in lines})
    is_a_grid = len(split) > 1 and 1 < across <= 4 and len(grid) % across == 0
    with plotting.house_style():
        return Curves(metrics, grid, styles, names).draw(*_inches(size), across if is_a_grid else 0)


def _as_mapping(panels: Panels) -> Mapping[str, Any]:
    if isinstance(panels, Mapping):
        return panels
    return dict.fromkeys([panels] if isinstance(panels, str) else panels or ())


def _only(varying: Sequence[str]) -> str:
    choice = f": choose from {', '.join(varying)}" if varying else ", since none varies"
    require(len(varying) == 1, f"name the factor for the horizontal axis{choice}")
    return varying[0]


def _in_lines(
    cells: Sequence[Cell], factors: Sequence[str], names: Mapping[str, str], plain: style.Styles
) -> tuple[list[Cell], style.Styles]:
    """Give a method a line of its own for each value of these factors, so that none is averaged.

    A swept key that does not affect the method gives it no further lines.
    """
    titles, styles, lines = [each.title for each in in_panels(cells, "", factors)], {}, []
    for label, own in grouped(cells, lambda cell: cell.label).items():
        idle = _idle_keys(factors, own)
        telling = [name for name in factors if name not in idle]
        for title, _, line in in_panels(own, "", telling, names):
            shown = f"{shown_name(names, label)}, {title}" if title else label
            place = titles.index(describe(line[0], factors))
            once = {values_of(c, [n for n in c.factors if n not in idle]): c for c in line}.values()
            lines += [replace(c, label=shown, place=c.place * len(titles) + place) for c in once]
            styles[shown] = plain[label] | {"linestyle": _DASHES[place % len(_DASHES)]}
            if title:  # along a text factor there are no lines to tell them apart
                marker = style.MARKERS.index(plain[label]["marker"]) + place
                styles[shown]["marker"] = style.MARKERS[marker % len(style.MARKERS)]
                styles[shown]["fillstyle"] = _FILLS[place % len(_FILLS)]
    if len(titles) > len(_DASHES):  # too many to tell apart by their dashes
        styles = style.line_styles(labels_of(lines))
    return lines, styles


def _idle_keys(factors: Sequence[str], cells: Sequence[Cell]) -> set[str]:
    """Return those swept keys without which the other factors still tell the records apart."""
    idle: set[str] = set()
    for key in (name for name in factors if any(name in cell.swept for cell in cells)):
        others = sorted({name for cell in cells for name in cell.factors} - idle - {key})
        alike = grouped(cells, partial(values_of, names=others)).values()
        if all(len({cell.entry and cell.entry.key for cell in own}) == 1 for own in alike):
            idle.add(key)
    return idle


def _inches(size: Any) -> tuple[float, float]:
    """Return the width and the height, which is 0 if it is left open."""
    sizes = [TEXT_WIDTH] if size is None else np.ravel(np.array(size, object)).tolist()
    if len(sizes) in (1, 2) and all(
        isinstance(each, Real) and 1 <= float(each) <= 100 for each in sizes
    ):
        return sizes[0], sum(sizes[1:])
    raise InputError(f"size is a width, or a width and a height, of 1 to 100 inches, not {size!r}")

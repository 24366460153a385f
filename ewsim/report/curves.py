"""Drawing coverage, length or power along one factor."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from ewsim import plotting
from ewsim.aggregate.cells import Cell, value_order
from ewsim.aggregate.grouping import (
    columns_of,
    describe,
    grouped,
    labels_of,
    symbol,
    values_of,
    varying_factors,
)
from ewsim.report import style
from ewsim.text import format_value

MOST_PANELS, MOST_NAMES = 6, 8
AXIS_POINTS, MARK_POINTS = 240, 4.5  # the width of the data in a panel, and of a mark
METRICS = ("coverage", "length")
LOG_RANGE = 30  # a factor whose positive values span this ratio gets a logarithmic axis


def fits(factor: str, cells: Sequence[Cell]) -> bool:
    """Whether the factor's values are numbers, or few enough names to label an axis."""
    values = _values_by_text(factor, cells)
    return _are_numbers(values.values()) or len(values) <= MOST_NAMES


def _values_by_text(factor: str, cells: Sequence[Cell]) -> dict[str, Any]:
    values = sorted((cell.factors.get(factor) for cell in cells), key=value_order)
    return {format_value(value): value for value in values}


def _are_numbers(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def along(
    factor: str, cells: Sequence[Cell], styles: style.Styles, metrics: Sequence[str] = METRICS
) -> Figure:
    """Draw a line for each method, and a row of panels for each value of the other factors."""
    others = [name for name in varying_factors(cells) if name != factor]
    rows = list(grouped(cells, lambda cell: values_of(cell, others)).values())
    shown = rows[:MOST_PANELS]
    figure, grid = plotting.panels(len(shown), len(metrics), 2.3 * len(shown) + 0.7)
    if len(rows) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(rows)} settings of the other factors")
    for row, members in zip(grid, shown, strict=True):
        draw_along(row, factor, members, styles, metrics)
        row[0].set_title(describe(members[0], others), loc="left")
    add_legend(figure, {label: styles[label] for label in labels_of(cells)})
    return figure


def draw_along(
    row: Sequence[Axes],
    factor: str,
    cells: Sequence[Cell],
    styles: style.Styles,
    metrics: Sequence[str] = METRICS,
) -> None:
    """Draw one metric on each of the axes. Numbers stand to scale, and other values in order."""
    places = _values_by_text(factor, cells)
    is_numeric = _are_numbers(places.values())
    if not is_numeric:
        texts = (format_value(column[0].factors.get(factor)) for column in columns_of(cells))
        places = {text: i for i, text in enumerate(dict.fromkeys(texts))}
    ticks, labels = list(places.values()), labels_of(cells)
    is_logarithmic = is_numeric and 0 < LOG_RANGE * ticks[0] <= ticks[-1]
    # The methods' marks stand side by side, and shrink where that leaves too little room.
    gaps = np.diff(np.log(ticks) if is_logarithmic else ticks)
    room = AXIS_POINTS * gaps.min() / gaps.sum() if len(gaps) else AXIS_POINTS
    step = min(MARK_POINTS, 0.5 * room / len(labels))

    def place(cell: Cell) -> float:
        return float(places[format_value(cell.factors.get(factor))])

    for axes, metric in zip(row, metrics, strict=True):
        present = sorted(
            (cell for cell in cells if metric == "coverage" or cell.dimension == 1), key=place
        )
        axes.set_visible(bool(present))
        for label, line in grouped(present, lambda cell: cell.label).items():
            look = {"linewidth": 1, "linestyle": "-" if is_numeric else "", **styles[label]}
            look["markersize"] = 0.9 * step
            shift = step * (labels.index(label) - (len(labels) - 1) / 2)
            _plot_means(axes, list(map(place, line)), line, metric, shift, **look)
        axes.margins(x=0.05 + step * len(labels) / (2 * AXIS_POINTS))
        if metric == "coverage" and len({cell.level for cell in present}) > 1:
            _mark_each_level(axes, list(map(place, present)), present)
            axes.set_ylabel(metric)
        else:
            _finish(axes, metric, present)
        if is_logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        if not is_numeric or len(ticks) <= 8:
            slanted: Any = {"rotation": 40, "ha": "right"} if len("".join(places)) > 45 else {}
            axes.set_xticks(ticks, list(places), **slanted)
        axes.set_xlabel(symbol(factor))


def _mark_each_level(axes: Axes, places: Sequence[float], cells: Sequence[Cell]) -> None:
    by_place = dict(zip(places, cells, strict=True))
    low, high = np.transpose(
        [style.nominal_band(cell.level, cell.reps) for cell in by_place.values()]
    )
    axes.fill_between(list(by_place), low, high, color=style.BAND, linewidth=0, zorder=0)
    levels = [cell.level for cell in by_place.values()]
    axes.plot(list(by_place), levels, color="grey", linewidth=0.6, zorder=1, gid="nominal")


def _finish(axes: Axes, metric: str, cells: Sequence[Cell]) -> None:
    """Label the axes, and mark the nominal level or make a wide range of lengths logarithmic."""
    axes.set_ylabel(metric)
    for level, own in grouped(cells, lambda cell: cell.level).items():
        if metric == "coverage":
            band = style.nominal_band(level, max(cell.reps for cell in own))
            axes.axhspan(*band, color=style.BAND, linewidth=0, zorder=0)
        if metric != "length":
            nominal = level if metric == "coverage" else 1 - level
            axes.axhline(nominal, color="grey", linewidth=0.6, zorder=1, gid="nominal")
    if metric == "length" and 0 < 4 * axes.dataLim.y0 < axes.dataLim.y1:
        style.log_scale(axes, "y")


def add_legend(figure: Figure, styles: style.Styles) -> None:
    handles = [Line2D([], [], linewidth=1, **look) for look in styles.values()]
    figure.legend(handles, list(styles), loc="outside lower center", ncols=min(len(styles), 7))


def _plot_means(
    axes: Axes,
    places: Sequence[float],
    cells: Sequence[Cell],
    metric: str,
    shift: float,
    **look: Any,
) -> None:
    """Draw the cells' means with their bars, `shift` points to the right of their places."""
    values, bars = style.means_with_bars(cells, metric)
    line, _, (drawn_bars,) = axes.errorbar(places, values, bars, elinewidth=0.5, **look).lines
    moved = axes.transData + ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
    for artist in (line, drawn_bars):
        artist.set_transform(moved)

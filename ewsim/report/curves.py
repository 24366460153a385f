"""Drawing coverage, length or power along one factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from ewsim import plotting
from ewsim.aggregate.cells import Cell, value_order
from ewsim.aggregate.grouping import (
    describe,
    grouped,
    labels_of,
    symbol,
    values_of,
    varying_factors,
)
from ewsim.report import style
from ewsim.text import format_value

MOST_PANELS, MOST_TICKS = 6, 24
METRICS = ("coverage", "length")
LOG_RANGE = 30  # a factor whose positive values span this ratio gets a logarithmic axis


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
    values = {
        format_value(v): v
        for v in sorted((cell.factors.get(factor) for cell in cells), key=value_order)
    }
    is_numeric = all(type(value) in (int, float) for value in values.values())
    places: dict[str, Any] = values if is_numeric else {text: i for i, text in enumerate(values)}

    def place(cell: Cell) -> float:
        return float(places[format_value(cell.factors.get(factor))])

    for axes, metric in zip(row, metrics, strict=True):
        present = sorted(
            (cell for cell in cells if metric == "coverage" or cell.dimension == 1), key=place
        )
        axes.set_visible(bool(present))
        for label, line in grouped(present, lambda cell: cell.label).items():
            look = {"linewidth": 1, "linestyle": "-" if is_numeric else "", **styles[label]}
            plot_means(axes, list(map(place, line)), line, metric, **look)
        if metric == "coverage" and len({cell.level for cell in present}) > 1:
            _mark_each_level(axes, list(map(place, present)), present)
            axes.set_ylabel(metric)
        else:
            finish(axes, metric, present)
        ticks = list(places.values())
        if is_numeric and 0 < LOG_RANGE * ticks[0] <= ticks[-1]:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        if not is_numeric or len(ticks) <= 8:
            slanted: Any = {"rotation": 40, "ha": "right"} if len("".join(places)) > 45 else {}
            step = -(-len(ticks) // MOST_TICKS)
            axes.set_xticks(ticks[::step], list(places)[::step], **slanted)
        axes.set_xlabel(symbol(factor))


def _mark_each_level(axes: Axes, places: Sequence[float], cells: Sequence[Cell]) -> None:
    by_place = dict(zip(places, cells, strict=True))
    low, high = np.transpose(
        [style.nominal_band(cell.level, cell.reps) for cell in by_place.values()]
    )
    axes.fill_between(list(by_place), low, high, color=style.BAND, linewidth=0, zorder=0)
    levels = [cell.level for cell in by_place.values()]
    axes.plot(list(by_place), levels, color="grey", linewidth=0.6, zorder=1, gid="nominal")


def finish(axes: Axes, metric: str, cells: Sequence[Cell]) -> None:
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


def plot_means(
    axes: Axes, places: Sequence[float], cells: Sequence[Cell], metric: str, **look: Any
) -> None:
    """Draw the cells' means with bars of 1.96 Monte Carlo standard errors."""
    if cells:
        values, errors = np.transpose([cell.mean_and_error(metric) for cell in cells])
        values[np.isinf(values)] = np.nan  # an infinite length has no place on an axis
        reach = np.nan_to_num(1.96 * errors)
        # A length's bar must stay positive on a logarithmic axis, and a share's below 1.
        below = np.minimum(reach, values / 2 if metric == "length" else values)
        above = reach if metric == "length" else np.minimum(reach, 1 - values)
        axes.errorbar(places, values, [below, above], elinewidth=0.5, **look)

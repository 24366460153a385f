"""The report's figures."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ewsim.report import paper, style
from ewsim.report.cells import Cell, value_order
from ewsim.report.layout import describe, grouped, labels_of, symbol, values_of, varying_factors
from ewsim.study.plan import spelling

MOST_PANELS = 6


class Plot(NamedTuple):
    name: str  # of its files
    caption: str
    draw: Callable[[], Figure]


def plots(cells: list[Cell], compared: pd.DataFrame, level: float) -> Iterator[Plot]:
    cells = [cell for cell in cells if cell.reps]
    if len(compared):
        yield Plot(
            "agreement", "Each cell against its printed value.", partial(agreement, compared)
        )
    if intervals := [cell for cell in cells if cell.dimension == 1]:
        yield zipper(intervals, level)
    for target, members in grouped(cells, lambda cell: cell.target).items():
        caption = (
            f"Coverage and length for {symbol(target)}: a point for each scenario, in the tables' "
            "order, with 1.96 Monte Carlo standard errors. An exact method stays in the grey band "
            "95% of the time."
        )
        yield Plot(f"scenarios_{target}", caption, partial(across_scenarios, members, level))
        is_sweep = any(cell.tags or not cell.table for cell in members)
        varying = varying_factors(members)
        if is_sweep or len(varying) == 1:
            for number, factor in enumerate(varying, start=1):
                name = factor if factor.isidentifier() and factor.isascii() else f"factor{number}"
                caption = f"Coverage and length for {symbol(target)} along {symbol(factor)}."
                yield Plot(
                    f"sweep_{target}_{name}", caption, partial(along, factor, members, level)
                )


def agreement(compared: pd.DataFrame) -> Figure:
    figure, (row,) = style.panels(1, 2, 4.4)
    is_dml, differs = compared["method"] == "DML", compared["verdict"] == "differs"
    kinds: list[tuple[pd.Series, str, dict[str, Any]]] = [
        (~differs, "agrees", {"color": style.BLUE, "marker": "o", "alpha": 0.45, "linewidth": 0}),
        (differs & is_dml, "differs (DML)", {"color": style.ORANGE, "marker": "+"}),
        (differs & ~is_dml, "differs (other)", {"color": style.VERMILION, "marker": "x"}),
    ]
    for axes, metric in zip(row, ("coverage", "length"), strict=True):
        of_metric = compared["metric"] == metric
        if not (of_metric & (compared["value"] >= 0)).any():
            axes.set_visible(False)
            continue
        for mask, label, look in kinds:
            if len(part := compared[mask & of_metric]):
                axes.scatter(
                    part["printed"], part["value"], s=18, label=f"{label}: {len(part)}", **look
                )
        ends = compared.loc[of_metric, ["printed", "value"]].stack().agg(["min", "max"])
        axes.plot(ends, ends, color="grey", linewidth=0.7, zorder=0)
        axes.set(title=metric.capitalize(), xlabel="printed in the paper", ylabel="ewsim")
        axes.legend(loc="upper left")
        if metric == "length":
            style.log_scale(axes, "xy")
    return figure


def zipper(cells: Sequence[Cell], level: float) -> Plot:
    """Every interval of the headline scenario, or else of the first."""
    scenarios = list(grouped(cells, lambda cell: f"{cell.target} {cell.factors}").values())
    headline = [
        each
        for each in scenarios
        if each[0].table and paper.HEADLINE.items() <= each[0].factors.items()
    ]
    chosen = (headline or scenarios)[0]
    first = chosen[0]
    caption = (
        f"Every interval for {symbol(first.target)} at {describe(first, first.factors)}. "
        "Those in dark orange miss; for an exact method they begin at the dotted line."
    )
    return Plot("zipper", caption, partial(_draw_zipper, chosen, level))


def _draw_zipper(chosen: Sequence[Cell], level: float) -> Figure:
    columns = min(len(chosen), 4)
    rows = -(-len(chosen) // columns)
    figure, grid = style.panels(rows, columns, 2.7 * rows, sharey=True)
    for axes, cell in zip(grid.flat, chosen, strict=False):
        half = np.maximum((cell.upper - cell.lower) / 2, np.finfo(float).tiny)
        order = np.argsort(np.abs((cell.lower + cell.upper) / 2 - cell.truth) / half)
        rank = 100 * (np.arange(cell.reps) + 0.5) / cell.reps
        colours = np.where(cell.covered[order], style.SKY, style.VERMILION)
        ends = ((end - cell.truth)[order] for end in (cell.lower, cell.upper))
        axes.hlines(rank, *ends, colors=colours, linewidth=min(200 / cell.reps, 2))
        axes.axvline(0, color="black", linewidth=0.7)
        axes.axhline(100 * level, color="black", linewidth=0.7, linestyle=":")
        axes.set(title=f"{cell.label}: covers {cell.covered.mean():.3f}", ylim=(0, 100))
    for axes in grid.flat[len(chosen) :]:
        axes.set_visible(False)
    figure.supxlabel("interval less the true value", fontsize=9)
    figure.supylabel("rank by standardised error (%)", fontsize=9)
    return figure


def across_scenarios(cells: Sequence[Cell], level: float) -> Figure:
    """A row for each method, with a point for each scenario, spread out in the tables' order."""
    labels, names = labels_of(cells), varying_factors(cells)
    scenarios = list(grouped(cells, lambda cell: values_of(cell, names)))
    offsets = dict(zip(scenarios, np.linspace(-0.4, 0.4, len(scenarios) + 2)[1:-1], strict=True))
    metrics = max((cell.metrics for cell in cells), key=len)
    figure, grid = style.panels(len(metrics), 1, 2.6 * len(metrics), sharex=True)
    styles = style.line_styles(labels)
    for axes, metric in zip(grid.flat, metrics, strict=True):
        for label, members in grouped(cells, lambda cell: cell.label).items():
            members = [cell for cell in members if metric in cell.metrics]
            places = [labels.index(label) + offsets[values_of(cell, names)] for cell in members]
            look = styles[label] | {"markersize": 2.5 if len(scenarios) > 24 else 4}
            _plot(axes, places, members, metric, linestyle="", **look)
        _finish(axes, metric, cells, level)
        axes.set_xticks(range(len(labels)), labels, rotation=30 if len(labels) > 9 else 0)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    return figure


def along(factor: str, cells: Sequence[Cell], level: float) -> Figure:
    """A line for each method, and a row of panels for each setting of the other factors."""
    others = [name for name in varying_factors(cells) if name != factor]
    rows = list(grouped(cells, lambda cell: values_of(cell, others)).values())
    shown = rows[:MOST_PANELS]
    figure, grid = style.panels(len(shown), 2, 2.3 * len(shown) + 0.7)
    if len(rows) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(rows)} settings of the other factors")
    styles = style.line_styles(labels_of(cells))
    for row, members in zip(grid, shown, strict=True):
        draw_along(row, factor, members, level, styles)
        row[0].set_title(describe(members[0], others), loc="left")
    add_legend(figure, styles)
    return figure


def draw_along(
    row: Sequence[Axes], factor: str, cells: Sequence[Cell], level: float, styles: style.Styles
) -> None:
    """Coverage on the first axes and length on the second, at the factor's values in order."""
    values = [
        spelling(v) for v in sorted((cell.factors.get(factor) for cell in cells), key=value_order)
    ]
    values = list(dict.fromkeys(values))

    def place(cell: Cell) -> int:
        return values.index(spelling(cell.factors.get(factor)))

    for axes, metric in zip(row, ("coverage", "length"), strict=True):
        present = sorted((cell for cell in cells if metric in cell.metrics), key=place)
        axes.set_visible(bool(present))
        for label, line in grouped(present, lambda cell: cell.label).items():
            _plot(axes, list(map(place, line)), line, metric, linewidth=1, **styles[label])
        _finish(axes, metric, present, level)
        axes.set_xticks(range(len(values)), values)
        axes.set_xlabel(symbol(factor))


def add_legend(figure: Figure, styles: style.Styles) -> None:
    handles = [Line2D([], [], linewidth=1, **look) for look in styles.values()]
    figure.legend(handles, list(styles), loc="outside lower center", ncols=min(len(styles), 7))


def _plot(
    axes: Axes, places: Sequence[float], cells: Sequence[Cell], metric: str, **look: Any
) -> None:
    if cells:
        values, errors = np.transpose([cell.mean_and_error(metric) for cell in cells])
        reach = np.nan_to_num(1.96 * errors)
        # A length's bar must stay positive on a logarithmic axis, and a coverage's below 1.
        below = np.minimum(reach, values if metric == "coverage" else values / 2)
        above = np.minimum(reach, 1 - values) if metric == "coverage" else reach
        axes.errorbar(places, values, [below, above], elinewidth=0.5, **look)


def _finish(axes: Axes, metric: str, cells: Sequence[Cell], level: float) -> None:
    axes.set_ylabel(metric)
    if metric == "coverage":
        style.shade_nominal(axes, level, max(cell.reps for cell in cells))
    elif 0 < 4 * axes.dataLim.y0 < axes.dataLim.y1:
        style.log_scale(axes, "y")

"""Figures with a labelled row for each scenario, in which no mark can hide another."""

import math
import textwrap
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ewsim import plotting
from ewsim.aggregate.cells import Cell
from ewsim.aggregate.comparison import ALLOWANCE, MONTE_CARLO, verdict
from ewsim.aggregate.grouping import (
    columns_of,
    describe,
    grouped,
    heading_of,
    labels_of,
    symbol,
    values_of,
    varying_factors,
)
from ewsim.report import style

MOST_ROWS, PANELS_ACROSS = 120, 8
ROW_INCHES, LONGEST_NAME = 0.115, 60
VERDICTS = {
    MONTE_CARLO: ("within Monte Carlo error", "#C6DEF0"),
    ALLOWANCE: ("within 5%", plotting.BLUE),
    "": ("differs", plotting.VERMILION),
}


def chosen_rows(
    cells: Sequence[Cell], most: int, badness: Callable[[Cell], float]
) -> tuple[list[list[Cell]], str]:
    """Return the cells of each scenario, or of the worst ones with a sentence that says so."""
    rows = [row for own in grouped(cells, lambda c: c.target).values() for row in columns_of(own)]
    if len(rows) <= most:
        return rows, ""
    worst = np.argsort([-max(map(badness, row)) for row in rows], kind="stable")[:most]
    sentence = f" Shown are the worst {most} of {len(rows):,} scenarios."
    return [rows[i] for i in sorted(worst)], sentence


def bands_of(cells: Sequence[Cell]) -> int:
    """Return how many bands of panels the methods need."""
    return math.ceil(len(labels_of(cells)) / PANELS_ACROSS)


def dots(rows: list[list[Cell]], metric: str, styles: style.Styles) -> Figure:
    """Draw a panel for each method, with its mean and a 95% interval in each scenario."""
    cells = [cell for row in rows for cell in row]
    labels, bands = labels_of(cells), bands_of(cells)
    height = bands * (ROW_INCHES * len(rows) + 0.6) + 0.4
    across = math.ceil(len(labels) / bands)
    figure, grid = plotting.panels(bands, across, height, sharex=True)
    for axes, label in zip(grid.flat, labels, strict=False):
        own = [(i, cell) for i, row in enumerate(rows) for cell in row if cell.label == label]
        values, bars = style.means_with_bars([cell for _, cell in own], metric)
        places = [place for place, _ in own]
        look = styles[own[0][1].plain_label or label]
        axes.errorbar(values, places, xerr=bars, linestyle="", elinewidth=0.6, **look)
        if metric == "coverage":
            _mark_levels(axes, rows)
        axes.set_title(textwrap.fill(label, 90 // across), fontsize=8)
        # Lines in place of a grid, whose hundreds of ticks would take seconds to lay out.
        across_the_panel = {"transform": axes.get_yaxis_transform(), "zorder": 0}
        axes.hlines(range(len(rows)), 0, 1, "#E4E4E4", linewidth=0.5, **across_the_panel)
        axes.set(yticks=[], ylim=(len(rows) - 0.5, -0.5))
        axes.tick_params(labelsize=6.5, labelbottom=True, labeltop=len(rows) > 30)
    for axes in grid.flat[len(labels) :]:
        axes.set_visible(False)
    first = grid[0, 0]
    first.xaxis.set_major_locator(MaxNLocator(3 if across > 3 else 6))
    lengths = [cell.mean_and_error("length")[0] for cell in cells if metric == "length"]
    if lengths and 0 < 4 * min(lengths) < max(lengths) <= plotting.LARGEST:
        style.log_scale(first, "x", is_narrow=across > 3)
    for axes in grid[:, 0]:
        _name_rows(axes, rows)
    figure.supxlabel(metric, fontsize=9)
    return figure


def _mark_levels(axes: Axes, rows: list[list[Cell]]) -> None:
    """Shade each row from the least valid coverage up to its level."""
    levels, misses = np.transpose([(row[0].level, row[0].most_misses) for row in rows])
    edges = np.arange(len(rows) + 1).repeat(2)[1:-1] - 0.5
    axes.fill_betweenx(edges, 1 - misses.repeat(2), levels.repeat(2), color=style.BAND, zorder=0)
    axes.plot(levels.repeat(2), edges, color="grey", linewidth=0.6, zorder=1, gid="nominal")


def verdicts(rows: list[list[Cell]]) -> Figure:
    """Draw a square for each printed value, coloured by whether ours agrees with it."""
    cells = [cell for row in rows for cell in row]
    present = {(metric, cell.label) for cell in cells for metric in cell.printed}
    metrics = dict.fromkeys(metric for cell in cells for metric in cell.printed)
    columns = [(m, label) for m in metrics for label in labels_of(cells) if (m, label) in present]
    codes = np.full((len(rows), len(columns)), np.nan)
    for place, row in enumerate(rows):
        for cell in row:
            for metric in cell.printed:
                if found := verdict(cell, metric):
                    column = columns.index((metric, cell.label))
                    codes[place, column] = list(VERDICTS).index(found.passed_by)
    figure, ((axes,),) = plotting.panels(1, 1, ROW_INCHES * len(rows) + 1.7)
    colours = ListedColormap([colour for _, colour in VERDICTS.values()])
    edges = [np.arange(count + 1) - 0.5 for count in (len(columns), len(rows))]
    axes.pcolormesh(*edges, codes, cmap=colours, vmin=0, vmax=2, edgecolors="white", linewidth=0.6)
    names = [f"{heading_of(metric, cells)} {label}"[:LONGEST_NAME] for metric, label in columns]
    axes.set_xticks(range(len(columns)), names, rotation=90, fontsize=6.5)
    axes.xaxis.tick_top()
    _name_rows(axes, rows)
    keys = [
        Patch(color=colour, label=f"{text}: {np.sum(codes == code):,}")
        for code, (text, colour) in enumerate(VERDICTS.values())
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))
    return figure


def _name_rows(axes: Axes, rows: list[list[Cell]]) -> None:
    """Label each row with the factors that vary, or only with their values if that is too long."""
    firsts = [row[0] for row in rows]
    by_target = grouped(firsts, lambda cell: cell.target)
    varying = {target: varying_factors(own) for target, own in by_target.items()}
    names = [describe(cell, varying[cell.target] or cell.factors) for cell in firsts]
    if max(map(len, names)) > LONGEST_NAME:
        names = [", ".join(values_of(cell, varying[cell.target])) for cell in firsts]
        factors = dict.fromkeys(symbol(name) for own in varying.values() for name in own)
        axes.set_ylabel(", ".join(factors), fontsize=7)
    if len(by_target) > 1:
        names = [f"{symbol(c.target)}: {name}" for c, name in zip(firsts, names, strict=True)]
    half = LONGEST_NAME // 2 + 5
    names = [name if len(name) < 2 * half else f"{name[:half]}…{name[-half:]}" for name in names]
    axes.set_yticks(range(len(rows)), names, fontsize=6.5)
    axes.set_ylim(len(rows) - 0.5, -0.5)

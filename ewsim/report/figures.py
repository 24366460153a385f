"""The report's figures."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ewsim import plotting
from ewsim.aggregate import paper
from ewsim.aggregate.cells import Cell
from ewsim.aggregate.comparison import ALLOWANCE, MONTE_CARLO
from ewsim.aggregate.grouping import (
    describe,
    grouped,
    labels_of,
    symbol,
    values_of,
    varying_factors,
)
from ewsim.aggregate.ranking import contenders, ranking
from ewsim.data import BETA
from ewsim.report import curves, style

MOST_LABELS, MOST_ZIPPERS, MOST_INTERVALS = 24, 16, 1000  # that a reader can tell apart


class Plot(NamedTuple):
    """A figure that has not been drawn yet."""

    name: str  # of its files
    caption: str
    draw: Callable[[], Figure]


def plots(cells: list[Cell], compared: pd.DataFrame) -> Iterator[Plot]:
    """Choose the figures that suit these cells."""
    cells = [cell for cell in cells if cell.reps]
    styles = style.line_styles(labels_of(cells))
    for target, every in grouped(cells, lambda cell: cell.target).items():
        members, selection = _best_ranked(every)
        varying = varying_factors(members)
        is_sweep = len(varying) == 1 or any(cell.swept or not cell.table for cell in members)
        for factor, name in _file_names(varying if is_sweep else []).items():
            caption = f"Coverage and length for {symbol(target)} along {symbol(factor)}.{selection}"
            yield Plot(
                f"sweep_{target}_{name}", caption, partial(curves.along, factor, members, styles)
            )
        intervals = [cell for cell in members if cell.dimension == 1]
        if target == BETA and is_sweep and "beta" in varying_factors(intervals):
            caption = "Power: the share of intervals that exclude 0, along β." + selection
            yield Plot(
                "power_beta", caption, partial(curves.along, "beta", intervals, styles, ["power"])
            )
        caption = (
            f"Coverage and length for {symbol(target)}: a point for each scenario, in the tables' "
            "order, with 1.96 Monte Carlo standard errors. An exact method stays in the grey band "
            f"95% of the time.{selection}"
        )
        yield Plot(f"scenarios_{target}", caption, partial(across_scenarios, members, styles))
    if intervals := [cell for cell in cells if cell.dimension == 1]:
        yield zipper(intervals)
    if len(compared):
        yield Plot(
            "agreement", "Each cell against its printed value.", partial(agreement, compared)
        )


def _best_ranked(cells: list[Cell]) -> tuple[list[Cell], str]:
    """Keep the cells of the best MOST_LABELS methods, and return a sentence if others are cut."""
    labels = labels_of(cells)
    if len(labels) <= MOST_LABELS:
        return cells, ""
    plain = {cell.label: cell.plain_label for cell in contenders(cells)}
    best = list(dict.fromkeys(plain[label] for label in ranking(cells)["method"]))[:MOST_LABELS]
    shown = [cell for cell in cells if cell.label in best]
    return shown, f" Shown are the {MOST_LABELS} best ranked of {len(labels):,} methods."


def _file_names(factors: Sequence[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for factor in factors:
        name = re.sub(r"\W+", "_", factor)
        names[factor] = f"{name}_{len(names)}" if name in names.values() else name
    return names


def agreement(compared: pd.DataFrame) -> Figure:
    """Draw each cell against its printed value."""
    figure, (row,) = plotting.panels(1, 2, 4.4)
    passed_by = compared["passed_by"]
    dots = {"marker": "o", "alpha": 0.45, "linewidth": 0}
    kinds: list[tuple[pd.Series, str, dict[str, Any]]] = [
        (passed_by == MONTE_CARLO, "within Monte Carlo error", {"color": plotting.BLUE, **dots}),
        (passed_by == ALLOWANCE, "within 5%", {"color": plotting.GREEN, **dots}),
        (passed_by == "", "differs", {"color": plotting.VERMILION, "marker": "x"}),
    ]
    for axes, metric in zip(row, ("coverage", "length"), strict=True):
        of_metric = compared["metric"] == metric
        if not (of_metric & compared["value"].between(0, np.inf, "left")).any():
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


def zipper(cells: Sequence[Cell]) -> Plot:
    """Plan the figure of every interval in the paper's headline scenario, or else in the first."""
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
    if len(chosen) > MOST_ZIPPERS:
        caption += f" Shown are the first {MOST_ZIPPERS} of {len(chosen):,} methods."
    if any(cell.reps > MOST_INTERVALS for cell in chosen):
        caption += (
            f" Of more than {MOST_INTERVALS:,} intervals, that many are drawn, evenly by rank."
        )
    return Plot("zipper", caption, partial(_draw_zipper, chosen[:MOST_ZIPPERS]))


def _draw_zipper(chosen: Sequence[Cell]) -> Figure:
    columns = min(len(chosen), 4)
    rows = -(-len(chosen) // columns)
    figure, grid = plotting.panels(rows, columns, 2.7 * rows, sharey=True)
    for axes, cell in zip(grid.flat, chosen, strict=False):
        lower, upper = plotting.within_view(np.array([cell.lower, cell.upper]) - cell.truth)
        half = np.maximum((upper - lower) / 2, 1e-150)
        places = np.linspace(0, cell.reps - 1, min(cell.reps, MOST_INTERVALS)).round().astype(int)
        order = np.argsort(np.abs((lower + upper) / 2) / half)[places]
        colours = np.where(cell.covered[order], plotting.SKY, plotting.VERMILION)
        rank, width = 100 * (places + 0.5) / cell.reps, min(200 / len(places), 2)
        axes.hlines(rank, lower[order], upper[order], colors=colours, linewidth=width)
        axes.axvline(0, color="black", linewidth=0.7)
        axes.axhline(100 * cell.level, color="black", linewidth=0.7, linestyle=":")
        axes.set(title=f"{cell.label}: covers {cell.covered.mean():.3f}", ylim=(0, 100))
    for axes in grid.flat[len(chosen) :]:
        axes.set_visible(False)
    figure.supxlabel("interval less the true value", fontsize=9)
    figure.supylabel("rank by standardised error (%)", fontsize=9)
    return figure


def across_scenarios(cells: Sequence[Cell], styles: style.Styles) -> Figure:
    """Draw each method's coverage and length, with a point for each scenario."""
    labels, names = labels_of(cells), varying_factors(cells)
    scenarios = list(grouped(cells, lambda cell: values_of(cell, names)))
    offsets = dict(zip(scenarios, np.linspace(-0.4, 0.4, len(scenarios) + 2)[1:-1], strict=True))
    metrics = max((cell.metrics for cell in cells), key=len)
    figure, grid = plotting.panels(len(metrics), 1, 2.6 * len(metrics), sharex=True)
    for axes, metric in zip(grid.flat, metrics, strict=True):
        for label, members in grouped(cells, lambda cell: cell.label).items():
            members = [cell for cell in members if metric in cell.metrics]
            places = [labels.index(label) + offsets[values_of(cell, names)] for cell in members]
            look = styles[label] | {"markersize": 2.5 if len(scenarios) > 24 else 4}
            curves.plot_means(axes, places, members, metric, linestyle="", **look)
        curves.finish(axes, metric, cells)
        axes.set_xticks(range(len(labels)), labels, rotation=30 if len(labels) > 9 else 0)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    return figure

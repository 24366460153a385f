"""The report's figures."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ewsim import plotting
from ewsim.aggregate import grouping, paper
from ewsim.aggregate.cells import Cell, slip_note
from ewsim.aggregate.comparison import ALLOWANCE, MONTE_CARLO, verdict
from ewsim.aggregate.grouping import grouped, labels_of, varying_factors
from ewsim.aggregate.naming import describe, heading_of, symbol
from ewsim.aggregate.ranking import contenders, ranking
from ewsim.data import BETA
from ewsim.report import curves, style
from ewsim.report.curves import in_panels

MOST_PANELS = 6
MOST_LABELS, MOST_ZIPPERS, MOST_INTERVALS = 24, 16, 1000  # that a reader can tell apart
MOST_ROWS, PANELS_ACROSS = 120, 8
ROW_INCHES, LONGEST_NAME = 0.115, 60
VERDICTS = {
    MONTE_CARLO: ("within Monte Carlo error", "#C6DEF0"),
    ALLOWANCE: ("within 5%", plotting.BLUE),
    "": ("differs", plotting.VERMILION),
}


class Plot(NamedTuple):
    """A figure that has not been drawn yet."""

    name: str  # of its files
    caption: str
    draw: Callable[[], Figure]


def plots(chosen: list[Cell], study: Sequence[Cell] = ()) -> Iterator[Plot]:
    """Choose the figures for these cells. `study` has all cells, which decide the colours."""
    styles = style.line_styles(labels_of(study or chosen))
    for every in grouped(chosen, lambda cell: cell.target).values():
        members, selection = _best_ranked([cell for cell in every if cell.reps])
        undrawn = style.undrawn_note(every, ["width"])
        planned = list(_along_factors(members, styles)) if members else []
        # Rows of dots would only repeat the curves, or the paper's tables beside the printed ones.
        if not planned and not all(cell.printed for cell in members):
            planned = list(_by_scenario(contenders(members), styles))
        for plot in planned:
            yield plot._replace(caption=f"{plot.caption}{selection} {undrawn}".strip())
    cells = [cell for cell in chosen if cell.reps]
    if intervals := [cell for cell in cells if cell.dimension == 1]:
        yield zipper(intervals)
    if printed := [cell for cell in cells if cell.printed]:
        printed, selection = _best_ranked(printed)
        rows, cut = chosen_rows(printed, MOST_ROWS, _differing)
        caption = f"Each cell against its printed value. Blank ones have none.{cut}{selection}"
        yield Plot("agreement", caption, partial(verdicts, rows))


def _along_factors(cells: list[Cell], styles: style.Styles) -> Iterator[Plot]:
    """Plan a figure along each factor of a sweep, unless it has too many names for one axis."""
    target, varying = cells[0].target, varying_factors(cells)
    if len(varying) != 1 and not any(cell.swept or not cell.table for cell in cells):
        return
    size = "length" if any(cell.has("length") for cell in cells) else "width"
    metrics = [name for name in ("coverage", size) if any(cell.has(name) for cell in cells)]
    subject = f"{' and '.join(metrics).capitalize()} for {symbol(target)}"
    for factor, name in _file_names([each for each in varying if curves.fits(each, cells)]).items():
        caption = f"{subject} along {symbol(factor)}. "
        caption += "At each value, the methods stand side by side. An exact method's coverage "
        caption += "falls in the grey band 95 times in 100."
        yield _curves(f"sweep_{target}_{name}", caption, metrics, factor, cells, styles)
    intervals = [cell for cell in cells if cell.dimension == 1]
    if target == BETA and "beta" in varying_factors(intervals):
        caption = "Power: the share of intervals that exclude 0, along β."
        yield _curves("power_beta", caption, ["power"], "beta", intervals, styles)


def _curves(
    name: str, caption: str, metrics: list[str], x: str, cells: list[Cell], styles: style.Styles
) -> Plot:
    """Plan a panel for each setting of the other factors, or for those that cover least."""
    along = x, *grouping.moving_with([x], cells)
    every = in_panels(cells, x, [each for each in varying_factors(cells) if each not in along])
    excesses = [[cell.coverage_with_failures - cell.level for cell in own] for *_, own in every]
    worst = [(min(own), sum(own)) for own in excesses]
    kept = sorted(sorted(range(len(every)), key=worst.__getitem__)[:MOST_PANELS])
    if len(kept) < len(every):
        caption += f" Shown are the {len(kept)} of {len(every):,} panels with the worst coverage."
    caption = f"{caption} {slip_note(cells)}".strip()
    return Plot(name, caption, curves.Curves(metrics, [every[i] for i in kept], styles).draw)


def _by_scenario(cells: list[Cell], styles: style.Styles) -> Iterator[Plot]:
    target, most = cells[0].target, MOST_ROWS // bands_of(cells)
    for metric, suffix in (("coverage", ""), ("length", "_length")):
        if own := [cell for cell in cells if cell.has(metric)]:
            rows, cut = chosen_rows(own, most, lambda cell: -cell.covered.mean())
            caption = (
                f"The {metric} for {symbol(target)} in each scenario, with its 95% Monte Carlo "
                "interval. A row is blank where the method was not run."
            )
            if metric == "coverage":
                caption += " The grey band runs from the least valid coverage to the level."
            draw = partial(dots, rows, metric, styles)
            yield Plot(f"scenarios_{target}{suffix}", caption + cut, draw)


def _differing(cell: Cell) -> int:
    return sum(not found.agrees for name in cell.printed if (found := verdict(cell, name)))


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


def zipper(cells: Sequence[Cell]) -> Plot:
    """Plan the figure of every interval in the paper's headline scenario, or else in the first."""
    scenarios = list(grouped(cells, lambda cell: f"{cell.target} {cell.factors}").values())
    headline = [
        each
        for each in scenarios
        if each[0].table and paper.HEADLINE.items() <= each[0].factors.items()
    ]
    chosen = sorted((headline or scenarios)[0], key=lambda cell: cell.place)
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
    figure.suptitle(textwrap.fill(describe(chosen[0], chosen[0].factors), 130), fontsize=9)
    figure.supxlabel("interval less the true value", fontsize=9)
    figure.supylabel("rank by standardised error (%)", fontsize=9)
    return figure


def chosen_rows(
    cells: Sequence[Cell], most: int, badness: Callable[[Cell], float]
) -> tuple[list[list[Cell]], str]:
    """Return the cells of each scenario, or of the worst ones with a sentence that says so."""
    rows = [
        row
        for own in grouped(cells, lambda c: c.target).values()
        for row in grouping.columns_of(own)
    ]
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
        names = [", ".join(grouping.values_of(cell, varying[cell.target])) for cell in firsts]
        factors = dict.fromkeys(symbol(name) for own in varying.values() for name in own)
        axes.set_ylabel(", ".join(factors), fontsize=7)
    if len(by_target) > 1:
        names = [f"{symbol(c.target)}: {name}" for c, name in zip(firsts, names, strict=True)]
    half = LONGEST_NAME // 2 + 5
    names = [name if len(name) < 2 * half else f"{name[:half]}…{name[-half:]}" for name in names]
    axes.set_yticks(range(len(rows)), names, fontsize=6.5)
    axes.set_ylim(len(rows) - 0.5, -0.5)

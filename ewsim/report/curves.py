"""Drawing metrics along one factor, in panels with a line for each method."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import ScaledTranslation

from ewsim import plotting
from ewsim.aggregate import grouping
from ewsim.aggregate.averages import averaging_note
from ewsim.aggregate.cells import SLIP_MARK, Cell, slip_note, value_order
from ewsim.aggregate.grouping import columns_of, grouped, labels_of, values_of
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.naming import NULL, describe, factor_named, shown_name, symbol, value_text
from ewsim.errors import InputError, require
from ewsim.notices import notify
from ewsim.plotting import NotebookFigure
from ewsim.report import style
from ewsim.text import format_value, listed

TEXT_WIDTH = 6.2  # inches, which fit a page with margins of one inch
MOST_NAMES = 8  # on an axis
MARK_POINTS = 4.5
LOG_RANGE = 30  # a factor whose positive values span this ratio gets a logarithmic axis
CHARACTERS_AN_INCH = 15  # at the size of a title or a legend
MOST_PANELS, MOST_LINES = 48, 40
_DASHES = ("-", "--", ":", "-.")
_FILLS = ("full", "none", "left", "bottom")
Panels = str | Sequence[str] | Mapping[str, Any] | None


class Panel(NamedTuple):
    title: str
    x: str  # the factor on its horizontal axis
    cells: Sequence[Cell]


@dataclass(frozen=True)
class Curves:
    """What a figure shows: each of the metrics in each of the panels."""

    metrics: Sequence[str]
    panels: Sequence[Panel]
    styles: style.Styles
    names: Mapping[str, str] = field(default_factory=dict)  # what to show in place of each

    def draw(self, width: float = TEXT_WIDTH, height: float = 0, across: int = 0) -> Figure:
        """Draw a row for each panel, or with one metric `across` panels in a row."""
        count, has_one = len(self.panels), len(self.metrics) == 1
        across = (across or (2 if count == 4 else min(count, 3))) if has_one else len(self.metrics)
        down = math.ceil(count / across) if has_one else count
        cells = [cell for panel in self.panels for cell in panel.cells]
        labels = labels_of(cells)
        marks = {cell.label: SLIP_MARK for cell in cells if cell.imitates_a_slip}
        texts = [shown_name(self.names, label) + marks.get(label, "") for label in labels]
        texts = [textwrap.fill(text, 45) for text in texts]
        longest = max(len(line) for text in texts for line in text.splitlines() or [""])
        keys = max(min(int(width * CHARACTERS_AN_INCH / (longest + 8)), len(labels)), 1)
        legend = 0.19 * math.ceil(len(labels) / keys) * max(text.count("\n") + 1 for text in texts)
        height = height or down * min(max(0.7 * width / across, 1.7), 2.9) + legend + 0.35
        figure = NotebookFigure(figsize=(width, height), layout="constrained")
        grid = figure.subplots(down, across, squeeze=False).ravel()
        places = [(panel, metric) for panel in self.panels for metric in self.metrics]
        for place, (axes, (panel, metric)) in enumerate(zip(grid, places, strict=False)):
            self._draw_panel(axes, panel, metric, labels, width / across - 0.6)
            if has_one or place % across == 0:
                room = int(CHARACTERS_AN_INCH * (width / across if has_one else width) - 6)
                axes.set_title(textwrap.fill(panel.title, max(room, 12)), loc="left")
            if has_one and place % across:
                axes.set_ylabel("")
            if place + across < len(places) and places[place + across][0].x == panel.x:
                axes.set_xlabel("")
        for axes in grid[len(places) :]:
            axes.set_visible(False)
        for metric in self.metrics:
            own = [axes for axes, place in zip(grid, places, strict=False) if place[1] == metric]
            _scale(own, metric, cells)
        handles = [Line2D([], [], linewidth=1, **self.styles[label]) for label in labels]
        figure.legend(handles, texts, loc="outside lower center", ncols=keys)
        if note := textwrap.fill(averaging_note(cells), int(CHARACTERS_AN_INCH * width)):
            figure.suptitle(note, fontsize=8)
        return figure

    def _draw_panel(
        self, axes: Axes, panel: Panel, metric: str, labels: list[str], inches: float
    ) -> None:
        """Draw one metric. Numbers stand to scale, and other values in the user's order."""
        _, x, cells = panel
        places = _values_by_text(x, cells)
        is_numeric = _are_numbers(places.values())
        if not is_numeric:
            texts = (format_value(column[0].factors.get(x)) for column in columns_of(cells))
            places = {text: i for i, text in enumerate(dict.fromkeys(texts))}
        ticks, points = list(places.values()), 72 * max(inches, 0.5)
        is_logarithmic = is_numeric and 0 < LOG_RANGE * ticks[0] <= ticks[-1]
        # The methods' marks stand side by side, and move closer where there is too little room.
        gaps = np.diff(np.log(ticks) if is_logarithmic else ticks)
        room = points * gaps.min() / gaps.sum() if len(gaps) else points
        step = min(MARK_POINTS, 0.4 * room / len(labels))

        def place(cell: Cell) -> float:
            return float(places[format_value(cell.factors.get(x))])

        present = sorted((cell for cell in cells if cell.has(metric)), key=place)
        axes.set_visible(bool(present))
        for label, line in grouped(present, lambda cell: cell.label).items():
            look = {"linewidth": 1, **self.styles[label], "markersize": max(0.9 * step, 2.5)}
            look |= {} if is_numeric else {"linestyle": ""}
            shift = step * (labels.index(label) - (len(labels) - 1) / 2)
            _plot_means(axes, list(map(place, line)), line, metric, shift, **look)
        axes.margins(x=0.05 + step * len(labels) / (2 * points))
        if present and metric in METRICS:
            _mark_the_ideal(axes, metric, {place(cell): cell for cell in present})
        if is_logarithmic:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        shown = [shown_name(self.names, text or NULL) for text in places]
        if not is_numeric:
            is_crowded = sum(len(text) + 1 for text in shown) > CHARACTERS_AN_INCH * inches
            slanted: Any = {"rotation": 40, "ha": "right"} if is_crowded else {}
            axes.set_xticks(ticks, shown, **slanted)
        elif len(ticks) <= MOST_NAMES and room > 5.5 * max(map(len, shown)):
            axes.set_xticks(ticks, shown)
        at_ticks = sorted({place(cell): cell for cell in cells}.values(), key=place)
        moving = [
            f"{shown_name(self.names, name, symbol(name))} = "
            + listed([value_text(cell, name) for cell in at_ticks], 4)
            for name in grouping.moving_with([x], cells)
        ]
        label = "; ".join([shown_name(self.names, x, symbol(x)), *moving])
        axes.set_xlabel(textwrap.fill(label, max(int(CHARACTERS_AN_INCH * inches), 20)))
        heading = METRICS[metric].heading if metric in METRICS else metric
        label = self.names.get(metric, self.names.get(heading, metric.replace("_", " ")))
        axes.set_ylabel(textwrap.fill(label, 24))


def fits(factor: str, cells: Sequence[Cell]) -> bool:
    """Whether the factor's values are numbers, or few enough names to label an axis."""
    values = _values_by_text(factor, cells)
    return _are_numbers(values.values()) or len(values) <= MOST_NAMES


def _values_by_text(factor: str, cells: Sequence[Cell]) -> dict[str, Any]:
    values = sorted((cell.factors.get(factor) for cell in cells), key=value_order)
    return {format_value(value): value for value in values}


def _are_numbers(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _mark_the_ideal(axes: Axes, metric: str, by_place: Mapping[float, Cell]) -> None:
    """Draw the level, the size or the 0 that an exact method has, and for a coverage its range."""
    levels = np.array([cell.level for cell in by_place.values()])
    line: Any = {"color": "grey", "linewidth": 0.6, "zorder": 1, "gid": "nominal"}
    band: Any = {"color": style.BAND, "linewidth": 0, "zorder": 0}
    if metric.endswith("coverage"):
        ideals = levels
        ends = np.array(
            [style.nominal_band(c.level, style.independent_reps(c)) for c in by_place.values()]
        )
        if np.ptp(levels):
            axes.fill_between(list(by_place), ends[:, 0], ends[:, 1], **band)
        else:
            axes.axhspan(ends[:, 0].max(), ends[:, 1].min(), **band)
    elif metric.endswith("power"):
        ideals = 1 - levels
    elif metric in ("bias", "relative_se_error"):
        ideals = 0 * levels
    else:
        return
    if np.ptp(ideals):
        axes.plot(list(by_place), ideals, **line)
    else:
        axes.axhline(ideals[0], **line)


def _scale(panels: Sequence[Axes], metric: str, cells: Sequence[Cell]) -> None:
    """Give shares one range in all panels, and make a wide range of lengths logarithmic."""
    visible = [axes for axes in panels if axes.get_visible()]
    if visible and any(cell.is_share(metric) for cell in cells):
        limits = [axes.get_ylim() for axes in visible]
        for axes in visible:
            axes.set_ylim(np.min(limits), np.max(limits))
    for axes in visible if metric in ("length", "width", "seconds") else ():
        if 0 < 4 * axes.dataLim.y0 < axes.dataLim.y1:
            style.log_scale(axes, "y")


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
    line, _, (drawn_bars,) = axes.errorbar(places, values, bars, elinewidth=0.6, **look).lines
    moved = axes.transData + ScaledTranslation(shift / 72, 0, axes.figure.dpi_scale_trans)
    for artist in (line, drawn_bars):
        artist.set_transform(moved)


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
        cells = grouping.with_values(cells, name, values) if values is not None else cells
    varying = grouping.varying_factors(cells)
    x = factor_named(x, cells) if x else _only([name for name in varying if name not in chosen])
    require(x not in chosen or chosen[x] is not None, f"{x} cannot be both `x` and in `panels`")
    others = [name for name in varying if name not in (x, *grouping.moving_with([x], cells))]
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
    of_lines = [n for n in others if n not in (*split, *grouping.moving_with([x, *split], cells))]
    plain = style.line_styles(dict.fromkeys(labels_of(study) + labels_of(cells)))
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
        if all(len({(c.scenario, c.entry.method.family) for c in own}) == 1 for own in alike):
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

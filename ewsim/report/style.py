"""The colours, markers and axes of the report's figures."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ewsim.aggregate.cells import Cell
from ewsim.aggregate.grouping import grouped
from ewsim.arrays import Floats
from ewsim.plotting import BLACK, BLUE, GREEN, LARGEST, ORANGE, PURPLE, SKY, VERMILION
from ewsim.text import counted

BAND = "#DDDDDD"
Styles = dict[str, dict[str, Any]]
MARKERS = "os^vDPX<>"
_BUILT_IN = {
    "LS": (BLACK, "o"), "OLS": (BLACK, "s"), "DLA": (VERMILION, "s"), "SILM": (ORANGE, "D"),
    "DML": (PURPLE, "P"), "SL": (VERMILION, "X"), "RCV-SIS": (ORANGE, "P"),
    "CHIVE_0": (PURPLE, "v"), "CHIVE_2": (PURPLE, "<"), "CHIVE_4": (PURPLE, ">"),
    "CHIVE_6": (PURPLE, "^"), "EW_I": (SKY, "v"), "EW_II": ("#2B93CD", "<"), "EW_III": (BLUE, "^"),
    "EW_equivariant": ("#7CC7A8", "X"), "EW_joint": (GREEN, "o"),
    "double_selection": ("#777777", ">"), "EW_mixed": (GREEN, "D"),
    "EigenPrism": (ORANGE, "^"), "Dicker": ("#777777", "s"),
}  # fmt: skip
# Darker ones, after Paul Tol's "muted" palette.
_USERS_COLOURS = "#332288 #999933 #882255 #44AA99 #AA4499 #117733 #663333 #CC6677".split()


def line_styles(labels: Iterable[str]) -> Styles:
    """Give each label a colour and a marker, so that neither carries the meaning alone.

    The user's labels take theirs in order, so pass those of the whole study for each figure.
    """
    users = zip(itertools.cycle(_USERS_COLOURS), itertools.cycle(MARKERS))
    looks = {label: _BUILT_IN.get(label) or next(users) for label in labels}
    return {
        label: {"color": colour, "marker": marker, "markersize": 4}
        for label, (colour, marker) in looks.items()
    }


def undrawn_note(cells: Sequence[Cell], metrics: Sequence[str]) -> str:
    """Return a sentence on the marks that have no place in a figure, if there are any."""
    values = (c.mean_and_error(m)[0] for c in cells for m in metrics if c.reps and c.has(m))
    causes = {
        "every call failed": sum(not all(part.reps for part in c.parts) for c in cells),
        "the value is infinite or vast": sum(abs(value) > LARGEST for value in values),
    }
    clauses = [f"{counted(count, 'mark')} where {why}" for why, count in causes.items() if count]
    return f"Not drawn: {', and '.join(clauses)}." if clauses else ""


def independent_reps(cell: Cell) -> int:
    """Return how many replications it is worth if scenarios that share their draws miss alike."""
    sharing = grouped(cell.parts, lambda part: part.stream).values()
    variance = sum(len(own) ** 2 / max(own[0].reps, 1) for own in sharing)
    return round(len(cell.parts) ** 2 / variance)


def nominal_band(level: float, reps: int) -> tuple[float, float]:
    """Return the range that holds 95% of an exact method's estimated coverages."""
    reach = 1.96 * np.sqrt(level * (1 - level) / max(reps, 1))
    return level - reach, min(level + reach, 1)


def means_with_bars(cells: Sequence[Cell], metric: str) -> tuple[Floats, Floats]:
    """Return the cells' values, and how far their 95% intervals reach below and above them.

    A share gets Wilson's interval, which does not vanish at 0 or 1.
    """
    values, errors = np.transpose([cell.mean_and_error(metric) for cell in cells])
    values[np.abs(values) > LARGEST] = np.nan
    has_bar = errors <= LARGEST
    below = above = 1.96 * np.where(has_bar, errors, 0)
    if cells[0].is_share(metric):
        # As for so many trials as give its error, which for an average is not binomial.
        k = 1.96**2 / np.array([independent_reps(cell) for cell in cells])
        np.divide(below**2, values * (1 - values), k, where=below * values * (1 - values) > 0)
        centre = (values + k / 2) / (1 + k)
        reach = np.sqrt(k * values * (1 - values) + k**2 / 4) / (1 + k)
        below, above = np.maximum([values - centre + reach, centre + reach - values], 0)
    elif metric in ("length", "width", "seconds"):  # which must stay positive on a logarithmic axis
        below = np.minimum(below, values / 2)
    return values, has_bar * np.array([below, above])


def log_scale(axes: Axes, which: str, *, is_narrow: bool = False) -> None:
    """Make the axis "x" or "y" logarithmic, with plain numbers on it."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps: tuple[float, ...]
    if is_narrow:
        steps = (1,) if high > 30 * low else (1, 3)
    else:
        steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())

"""The look that all figures share."""

import io
import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# Okabe & Ito's palette, which readers with any common colour deficiency can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000",
)  # fmt: skip
BAND = "#DDDDDD"
Styles = dict[str, dict[str, Any]]
_MARKERS = "os^vDPX<>"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
    "pdf.fonttype": 42,
}


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    """A figure of the page's width, and its axes as a matrix."""
    figure = Figure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def line_styles(labels: Iterable[str]) -> Styles:
    """A colour and a marker for each label, so that neither carries the meaning alone."""
    looks = zip(labels, itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    return {label: {"color": c, "marker": m, "markersize": 4} for label, c, m in looks}


def shade_nominal(axes: Axes, level: float, reps: int) -> None:
    """The band that holds 95% of the estimated coverages of an exact method."""
    reach = 1.96 * np.sqrt(level * (1 - level) / max(reps, 1))
    axes.axhspan(level - reach, min(level + reach, 1), color=BAND, linewidth=0, zorder=0)
    axes.axhline(level, color="grey", linewidth=0.6, zorder=1)


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers on it."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = axis.get_view_interval()
        steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 5, 7)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def rendered(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"CreationDate": None} if file_format == "pdf" else None
    figure.savefig(buffer, format=file_format, dpi=150, metadata=undated)
    figure.set_layout_engine("none")  # the next format reuses the layout
    return buffer.getvalue()

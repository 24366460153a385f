"""The look that all figures share."""

import io
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ewsim.arrays import Floats

# Okabe & Ito's palette, which readers with any common colour deficiency can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000",
)  # fmt: skip
BAND = "#DDDDDD"
Styles = dict[str, dict[str, Any]]
_MARKERS = "os^vDPX<>"
_BUILT_IN = {
    "LS": (BLACK, "o"), "OLS": (BLACK, "s"), "DLA": (VERMILION, "s"), "SILM": (ORANGE, "D"),
    "DML": (PURPLE, "P"), "SL": (VERMILION, "X"), "RCV-SIS": (ORANGE, "P"),
    "CHIVE_0": (PURPLE, "v"), "CHIVE_2": (PURPLE, "<"), "CHIVE_4": (PURPLE, ">"),
    "CHIVE_6": (PURPLE, "^"), "EW_I": (SKY, "v"), "EW_II": ("#2B93CD", "<"), "EW_III": (BLUE, "^"),
    "EW_equivariant": ("#7CC7A8", "X"), "EW_joint": (GREEN, "o"),
    "double_selection": ("#777777", ">"),
}  # fmt: skip
# Darker ones, after Paul Tol's "muted" palette.
_USERS_COLOURS = ("#332288", "#117733", "#999933", "#882255", "#AA4499", "#CC6677", "#663333")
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
    """A colour and a marker for each label, so that neither carries the meaning alone.

    Both follow from the label, so they are the same in every figure. Only if two of a user's labels
    would look just alike does the later one move on to another marker.
    """
    looks = {label: _BUILT_IN.get(label) for label in labels}
    taken = set(looks.values())
    for label in sorted(label for label, look in looks.items() if look is None):
        turn, colour = divmod(zlib.crc32(label.encode()), len(_USERS_COLOURS))
        options = [
            (_USERS_COLOURS[colour], _MARKERS[(turn + i) % len(_MARKERS)])
            for i in range(len(_MARKERS))
        ]
        looks[label] = next((look for look in options if look not in taken), options[0])
        taken.add(looks[label])
    return {
        label: {"color": look[0], "marker": look[1], "markersize": 4}
        for label, look in looks.items()
        if look
    }


def nominal_band(level: float, reps: int) -> tuple[float, float]:
    """Holds 95% of the estimated coverages of an exact method."""
    reach = 1.96 * np.sqrt(level * (1 - level) / max(reps, 1))
    return level - reach, min(level + reach, 1)


def within_view(ends: Floats) -> Floats:
    """An infinite end is drawn well beyond all the finite ones."""
    finite = np.append(ends[np.isfinite(ends)], 0)
    margin = np.ptp(finite) / 2 or 1.0
    return np.clip(ends, finite.min() - margin, finite.max() + margin)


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

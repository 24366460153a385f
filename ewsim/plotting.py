"""What the report's figures and the forest plot share: colours, page width and saving."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ewsim.arrays import Floats
from ewsim.errors import require
from ewsim.files import require_writable, write_atomically

# Okabe & Ito's palette, which readers with any common colour deficiency can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000",
)  # fmt: skip
LARGEST = 1e100  # that is drawn; Matplotlib overflows on an axis near the end of the floats
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a user's label is a dollar sign
    "pdf.fonttype": 42,
}


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with house_style():
            self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    """Return a figure of the page's width, and its axes as a matrix."""
    figure = NotebookFigure(figsize=(9, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def within_view(ends: Floats) -> Floats:
    """Replace each infinite or vast end by a value well beyond the others, so that it is drawn."""
    finite = np.append(ends[np.abs(ends) <= LARGEST], 0)
    margin = np.ptp(finite) / 2 or 1.0
    return np.clip(ends, finite.min() - margin, finite.max() + margin)


def require_plottable(path: Path) -> None:
    require(
        path.suffix.lower() in (".png", ".pdf", ".svg"), f"{path} must end in .png, .pdf or .svg"
    )
    require_writable(path.parent)


def save(figure: Figure, path: Path) -> None:
    """Save a figure for print."""
    with house_style():
        write_atomically(path, rendered(figure, path.suffix.lower()[1:], dpi=300))


def rendered(figure: Figure, file_format: str, dpi: int = 150, mark: str = "") -> bytes:
    """Return the figure as the bytes of a PNG, PDF or SVG file, with the mark as its keywords."""
    buffer = io.BytesIO()
    metadata: dict[str, Any] = {"Keywords": mark} if mark else {}
    if file_format == "pdf":
        metadata["CreationDate"] = None
    figure.savefig(buffer, format=file_format, dpi=dpi, metadata=metadata)
    figure.set_layout_engine("none")  # the next format reuses the layout
    return buffer.getvalue()

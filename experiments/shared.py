"""What the experiments have in common: run a study, get its cells, save a figure."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

import ewsim
from ewsim import plotting
from ewsim.aggregate.cells import Cell
from ewsim.aggregate.grouping import labels_of
from ewsim.files import write_atomically
from ewsim.report import curves, style

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
# Fixed here, so that the figures do not move with the constants that are fitted to the paper.
SETTINGS = (
    "reading=published",
    "reading.extra_x_variance=0",
    "reading.dml_variance=textbook",
    "reading.silm_variance_inflation=1.14",
    "reading.silm_largest_share=1",
    "method.ew.alphas=[4,8,12]",
    "method.ew.rescale=false",  # the noise has variance 1 in every process here
    "method.dla.full_paths=all",
    "method.silm.full_paths=all",
)


def simulate(name: str, *overrides: str) -> list[Cell]:
    """Run `study=beta` with these overrides, or resume it. Of EW's forms only III is kept."""
    result = ewsim.run(
        "study=beta", *SETTINGS, *overrides, out=Path("outputs", "experiments", name)
    )
    return [cell for cell in result.cells if cell.label not in ("EW_I", "EW_II")]


def save_sweeps(name: str, rows: Sequence[tuple[str, str, list[Cell]]]) -> None:
    """Coverage and length along a factor, for each (title, factor, cells)."""
    styles = style.line_styles(labels_of(rows[0][2]))
    drawn = curves.Curves(["coverage", "length"], list(map(curves.Panel._make, rows)), styles)
    with plotting.house_style():
        save(name, drawn.draw(width=9, height=2.3 * len(rows) + 0.5))


def save(name: str, figure: Figure) -> None:
    write_atomically(FIGURES / f"{name}.png", plotting.rendered(figure, "png"))

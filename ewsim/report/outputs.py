"""Writing everything that is derived from a folder's records."""

from pathlib import Path

import pandas as pd

from ewsim.files import write_atomically
from ewsim.report import escaping, tables
from ewsim.report.cells import Cell
from ewsim.report.comparison import comparison
from ewsim.report.layout import Table, lay_out
from ewsim.report.study_result import StudyResult
from ewsim.report.summary import performance, summary

# Files that an earlier state of the records may have left behind.
_GENERATED = (
    "comparison.csv",
    *(f"tables/table_*.{suffix}" for suffix in ("md", "tex")),
    *(
        f"figures/{name}.{suffix}"
        for name in ("agreement", "zipper", "scenarios_*", "sweep_*")
        for suffix in ("png", "pdf")
    ),
)


def frames(cells: list[Cell]) -> dict[str, pd.DataFrame]:
    """The CSV files by name. There is no comparison off the paper's grid."""
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells)}
    compared = comparison(cells)
    return found | ({"comparison.csv": compared} if len(compared) else {})


def write_outputs(result: StudyResult, folder: Path, *, redraw: bool = True) -> None:
    """Write the summaries, tables, figures and report.

    Figures take most of the time. Without `redraw` they are kept if the summaries have not changed.
    """
    results, cells = result.results, result.cells
    laid_out, by_name = lay_out(cells), frames(cells)
    compared = by_name.get("comparison.csv", pd.DataFrame())
    written = set()

    def write(name: str, content: str | bytes) -> None:
        write_atomically(folder / name, content)
        written.add(folder / name)

    summaries = {name: escaping.csv(frame).encode() for name, frame in by_name.items()}
    redraw = redraw or any(_read(folder / name) != text for name, text in summaries.items())
    for name, text in _table_files(laid_out).items():
        write(name, text)

    from ewsim.report import figures, page, style  # Matplotlib is slow to import

    images = []
    with style.house_style():
        for plot in figures.plots(cells, compared, results.plans[-1].config["level"]):
            names = {kind: f"figures/{plot.name}.{kind}" for kind in ("png", "pdf")}
            contents = {kind: _read(folder / name) for kind, name in names.items()}
            if redraw or not all(contents.values()):
                figure = plot.draw()
                contents = {kind: style.rendered(figure, kind) for kind in names}
            for kind, name in names.items():
                write(name, contents[kind])
            images.append((plot.caption, contents["png"]))
    write("report.html", page.render(result, compared, laid_out, images))
    for name, content in summaries.items():  # last, so that they vouch for the figures
        write(name, content)

    for path in {path for pattern in _GENERATED for path in folder.glob(pattern)} - written:
        path.unlink(missing_ok=True)


def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _table_files(laid_out: list[Table]) -> dict[str, str]:
    files = {f"tables/{table.name}.md": tables.markdown(table) for table in laid_out}
    files["tables.md"] = "\n".join(files.values())
    files |= {f"tables/{table.name}.tex": tables.latex(table) for table in laid_out}
    return files | {"tables.tex": tables.latex_document(laid_out)}

"""Writing everything that is derived from a folder's records."""

from pathlib import Path

import pandas as pd

from ewsim.files import write_atomically
from ewsim.records.results import Results
from ewsim.report import escaping, tables
from ewsim.report.cells import Cell, gather
from ewsim.report.comparison import comparison
from ewsim.report.layout import Table, lay_out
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


def write_outputs(results: Results, folder: Path) -> pd.DataFrame:
    """Write the summaries, tables, figures and report; return the comparison with the paper."""
    cells = gather(results)
    laid_out, by_name = lay_out(cells), frames(cells)
    compared = by_name.get("comparison.csv", pd.DataFrame())
    written = set()

    def write(name: str, content: str | bytes) -> None:
        write_atomically(folder / name, content)
        written.add(folder / name)

    for name, frame in by_name.items():
        write(name, escaping.csv(frame))
    for name, text in _table_files(laid_out).items():
        write(name, text)

    from ewsim.report import figures, page, style  # Matplotlib is slow to import

    images = []
    with style.house_style():
        for plot in figures.plots(cells, compared, results.plans[-1].config["level"]):
            images.append((plot.caption, style.rendered(plot.figure, "png")))
            write(f"figures/{plot.name}.png", images[-1][1])
            write(f"figures/{plot.name}.pdf", style.rendered(plot.figure, "pdf"))
    write("report.html", page.render(results, compared, laid_out, images))

    for path in {path for pattern in _GENERATED for path in folder.glob(pattern)} - written:
        path.unlink(missing_ok=True)
    return compared


def _table_files(laid_out: list[Table]) -> dict[str, str]:
    files = {f"tables/{table.name}.md": tables.markdown(table) for table in laid_out}
    files["tables.md"] = "\n".join(files.values())
    files |= {f"tables/{table.name}.tex": tables.latex(table) for table in laid_out}
    return files | {"tables.tex": tables.latex_document(laid_out)}

"""Writing everything that is derived from a folder's records."""

from pathlib import Path

import pandas as pd

from ewsim.files import write_atomically
from ewsim.notices import notify
from ewsim.plugins.importing import locate
from ewsim.records.results import Results
from ewsim.report import escaping, tables, view
from ewsim.report.cells import Cell
from ewsim.report.comparison import comparison
from ewsim.report.layout import Table, lay_out
from ewsim.report.measures import measured
from ewsim.report.paired import paired
from ewsim.report.ranking import ranking
from ewsim.report.study_result import StudyResult
from ewsim.report.summary import performance, summary
from ewsim.report.view import View

PLAIN_VIEW = View()
# Files that an earlier state of the records, or another view, may have left behind.
_GENERATED = (
    "comparison.csv",
    "paired.csv",
    view.FILE,
    *(f"tables/table_*.{suffix}" for suffix in ("md", "tex")),
    *(
        f"figures/{name}.{suffix}"
        for name in ("agreement", "zipper", "scenarios_*", "sweep_*", "power_beta")
        for suffix in ("png", "pdf")
    ),
)


def with_measures(cells: list[Cell], results: Results, chosen: View) -> list[Cell]:
    measures = {path.rpartition(".")[2]: locate("measure", path)[1] for path in chosen.measures}
    return measured(cells, results, measures)


def frames(cells: list[Cell], chosen: View) -> dict[str, pd.DataFrame]:
    """The CSV files by name. Only the ranking and the pairs are confined to the chosen methods."""
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells)}
    found["ranking.csv"] = ranking(chosen.chosen(cells))
    if len(compared := comparison(cells)):
        found["comparison.csv"] = compared
    if chosen.against:
        found["paired.csv"] = paired(chosen.chosen(cells), chosen.against, among=cells)
    return found


def write_outputs(
    result: StudyResult, folder: Path, chosen: View = PLAIN_VIEW, *, redraw: bool = True
) -> None:
    """Write the summaries, tables, figures and report.

    Figures take most of the time. Without `redraw` they are kept if the summaries have not changed.
    """
    every = with_measures(result.cells, result.results, chosen)
    by_name, cells = frames(every, chosen), chosen.chosen(every)
    laid_out = lay_out(cells)
    summaries = {name: escaping.csv(frame).encode() for name, frame in by_name.items()}
    had_view = (folder / view.FILE).exists()
    redraw = redraw or had_view or _read(folder / "summary.csv") != summaries["summary.csv"]
    files: dict[str, str | bytes] = dict(_table_files(laid_out, chosen.booktabs))

    from ewsim.report import figures, page, style  # Matplotlib is slow to import

    compared = (
        comparison(cells) if chosen.methods else by_name.get("comparison.csv", pd.DataFrame())
    )
    images = []
    with style.house_style():
        for plot in figures.plots(cells, compared):
            names = {kind: f"figures/{plot.name}.{kind}" for kind in ("png", "pdf")}
            contents = {kind: _read(folder / name) for kind, name in names.items()}
            if redraw or not all(contents.values()):
                figure = plot.draw()
                contents = {kind: style.rendered(figure, kind) for kind in names}
            files |= {name: contents[kind] for kind, name in names.items()}
            images.append((plot.caption, contents["png"]))
    files["report.html"] = page.render(result, cells, by_name["ranking.csv"], laid_out, images)
    if chosen != PLAIN_VIEW:
        files[view.FILE] = chosen.as_json()
    elif had_view:
        notify(
            "note: the tables no longer follow the options of the last `ewsim tables`; repeat it"
        )
    files |= summaries  # last, so that they vouch for the figures

    for name, content in files.items():
        write_atomically(folder / name, content)
    for path in {path for pattern in _GENERATED for path in folder.glob(pattern)}:
        if path.relative_to(folder).as_posix() not in files:
            path.unlink(missing_ok=True)


def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _table_files(laid_out: list[Table], booktabs: bool) -> dict[str, str]:
    files = {f"tables/{table.name}.md": tables.markdown(table) for table in laid_out}
    files["tables.md"] = "\n".join(files.values())
    files |= {f"tables/{table.name}.tex": tables.latex(table, booktabs) for table in laid_out}
    return files | {"tables.tex": tables.latex_document(laid_out, booktabs)}

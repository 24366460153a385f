"""Writing everything that is derived from a folder's records."""

from pathlib import Path

import pandas as pd

from ewsim import plotting
from ewsim.aggregate.comparison import comparison
from ewsim.aggregate.csv_files import csv_text, frames, with_measures
from ewsim.aggregate.study_result import StudyResult
from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions
from ewsim.files import write_atomically
from ewsim.notices import notify
from ewsim.report import tables
from ewsim.report.layout import Table, lay_out

DEFAULT_OPTIONS = TableOptions()
# Files that an earlier state of the records, or another view, may have left behind.
_GENERATED = (
    "comparison.csv",
    "paired.csv",
    OPTIONS_FILE,
    *(f"tables/table_*.{suffix}" for suffix in ("md", "tex")),
    *(
        f"figures/{name}.{suffix}"
        for name in ("agreement", "zipper", "scenarios_*", "sweep_*", "power_beta")
        for suffix in ("png", "pdf")
    ),
)


def write_outputs(
    result: StudyResult,
    folder: Path,
    options: TableOptions = DEFAULT_OPTIONS,
    *,
    redraw: bool = True,
) -> None:
    """Write the summaries, tables, figures and report.

    Figures take most of the time. Without `redraw` they are kept if the summaries have not changed.
    """
    every = with_measures(result.cells, result.results, options)
    by_name, cells = frames(every, options), options.chosen(every)
    laid_out = lay_out(cells)
    summaries = {name: csv_text(frame).encode() for name, frame in by_name.items()}
    had_options = (folder / OPTIONS_FILE).exists()
    redraw = redraw or had_options or _read(folder / "summary.csv") != summaries["summary.csv"]
    files: dict[str, str | bytes] = dict(_table_files(laid_out, options.booktabs))

    from ewsim.report import figures, page  # Matplotlib is slow to import

    compared = (
        comparison(cells) if options.methods else by_name.get("comparison.csv", pd.DataFrame())
    )
    images = []
    with plotting.house_style():
        for plot in figures.plots(cells, compared):
            names = {kind: f"figures/{plot.name}.{kind}" for kind in ("png", "pdf")}
            contents = {kind: _read(folder / name) for kind, name in names.items()}
            if redraw or not all(contents.values()):
                figure = plot.draw()
                contents = {kind: plotting.rendered(figure, kind) for kind in names}
            files |= {name: contents[kind] for kind, name in names.items()}
            images.append((plot.caption, contents["png"]))
    files["report.html"] = page.render(result, cells, by_name["ranking.csv"], laid_out, images)
    if options != DEFAULT_OPTIONS:
        files[OPTIONS_FILE] = options.as_json()
    elif had_options:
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

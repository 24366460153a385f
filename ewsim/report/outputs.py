"""Writing everything that is derived from a folder's records."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ewsim import plotting
from ewsim.aggregate import paper
from ewsim.aggregate.cells import Cell
from ewsim.aggregate.csv_files import csv_text, frames
from ewsim.aggregate.paired import paired_cells
from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions
from ewsim.data import TARGETS
from ewsim.notices import notify
from ewsim.records.output_files import OutputFiles
from ewsim.report import tables
from ewsim.report.layout import Table, lay_out, tables_of_differences
from ewsim.report.splitting import parts_of
from ewsim.report.study_result import StudyResult
from ewsim.simulation.plan import Plan

DEFAULT_OPTIONS = TableOptions()


def reserve_outputs(plans: Sequence[Plan], folder: Path) -> None:
    """Refuse a run if a file of the user's is in the way of those that it will write."""
    names = [r"(summary|performance|ranking|tuning)\.csv|tables\.(md|tex)|report\.html"]
    tables, figures = set(), {"zipper", "power_beta"}
    for plan in plans:
        for scenario in plan.scenarios:
            for target in set(scenario.targets) & set(plan.targets):
                tables |= {target, paper.table_of(scenario, target).lower() or target}
                figures.add(rf"scenarios_{target}(_length)?|sweep_{target}_\w+")
    if tables - set(TARGETS):
        names.append(r"comparison\.csv")
        figures.add("agreement")
    names.append(rf"tables/table_({'|'.join(tables)})(_part\d+)?\.(md|tex)")
    names.append(rf"figures/({'|'.join(figures)})\.(png|pdf)")
    OutputFiles(folder).reserve("|".join(names))


def write_outputs(
    result: StudyResult,
    folder: Path,
    options: TableOptions = DEFAULT_OPTIONS,
    *,
    redraw: bool = True,
) -> tuple[list[Cell], list[str]]:
    """Write the summaries, tables, figures and report. Return what `options.applied` gives.

    Figures take most of the time. Without `redraw` they are kept if the summaries have not changed.
    """
    every, unmatched = options.applied(result.cells, result.results)
    for complaint in unmatched:
        notify(f"warning: in {options.published}, {complaint}")
    by_name, cells = frames(every, options), options.chosen(every)
    laid_out = _laid_out(cells, every, options)
    summaries = {name: csv_text(frame).encode() for name, frame in by_name.items()}
    present = OutputFiles(folder)
    had_options = present.has(OPTIONS_FILE)
    is_changed = any(present.intact(name) != content for name, content in summaries.items())
    redraw = redraw or had_options or is_changed
    files: dict[str, str | bytes] = dict(_table_files(laid_out))

    from ewsim.report import figures, page  # Matplotlib is slow to import

    images = []
    with plotting.house_style():
        for plot in figures.plots(cells):
            names = {kind: f"figures/{plot.name}.{kind}" for kind in ("png", "pdf")}
            contents = {kind: present.intact(name) or b"" for kind, name in names.items()}
            if redraw or not all(contents.values()):
                figure = plot.draw()
                contents = {kind: plotting.rendered(figure, kind) for kind in names}
            files |= {name: contents[kind] for kind, name in names.items()}
            images.append((plot.caption, contents["png"]))
    if options.transpose:  # the page's filters need a column for each scenario
        laid_out = _laid_out(cells, every, replace(options, transpose=False))
    files["report.html"] = page.render(
        result, cells, by_name["ranking.csv"], laid_out, images, unmatched
    )
    if options != DEFAULT_OPTIONS:
        files[OPTIONS_FILE] = options.as_json()
    elif had_options:
        notify(
            "note: the tables no longer follow the options of the last `ewsim tables`; repeat it"
        )
    files |= summaries  # last, so that they vouch for the figures

    # Read anew, since another run may have written while the figures were drawn.
    OutputFiles(folder).replace(
        {name: each.encode() if isinstance(each, str) else each for name, each in files.items()}
    )
    return every, unmatched


def _laid_out(cells: list[Cell], every: list[Cell], options: TableOptions) -> list[Table]:
    """Return the tables of the chosen cells and of their differences, in parts that fit a page."""
    whole = lay_out(cells, options)
    if options.against:
        whole += tables_of_differences(paired_cells(cells, options.against, every), options)
    return [part for table in whole for part in parts_of(table)]


def _table_files(laid_out: list[Table]) -> dict[str, str]:
    files = {f"tables/{table.name}.md": tables.markdown(table) for table in laid_out}
    files["tables.md"] = "\n".join(files.values())
    files |= {f"tables/{table.name}.tex": tables.latex(table) for table in laid_out}
    return files | {"tables.tex": tables.latex_document(laid_out)}

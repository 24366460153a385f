"""Writing everything that is derived from a folder's records."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ewsim import plotting
from ewsim.aggregate import paper
from ewsim.aggregate.cells import Cell
from ewsim.aggregate.comparison import comparison
from ewsim.aggregate.paired import paired, paired_cells
from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.summary import performance, summary
from ewsim.aggregate.table_options import OPTIONS_FILE, TableOptions, labels_named
from ewsim.aggregate.tuning import tuning
from ewsim.notices import notify
from ewsim.records.output_files import OutputFiles, checksum
from ewsim.report import tables
from ewsim.report.layout import Table, lay_out, tables_of_differences
from ewsim.report.splitting import parts_of
from ewsim.report.study_result import StudyResult
from ewsim.simulation.plan import Grid

DEFAULT_OPTIONS = TableOptions()
REPORT = "report.html"
FIGURE_MARK = "ewsim results "


def reserve_outputs(grids: Sequence[Grid], folder: Path) -> None:
    """Refuse a run if a file of the user's is in the way of those that it will write."""
    tables = set()
    for grid in grids:
        for scenario in grid.scenarios:
            for target in set(scenario.targets) & set(grid.targets):
                tables |= {target, paper.table_of(scenario, target).lower() or target}
    OutputFiles(folder).reserve(tables)


class Outputs:
    """The content of the files that a result gives with these options, all but the figures."""

    def __init__(self, result: StudyResult, options: TableOptions) -> None:
        self._result, self.options = result, options
        self.all_cells, self.unmatched = options.applied(result.cells, result.results)
        options.require_known_names(self.all_cells)
        self.frames, self.cells = frames(self.all_cells, options), options.chosen(self.all_cells)
        self._laid_out = _laid_out(self.cells, self.all_cells, options)
        self.tables = _table_files(self._laid_out)

    def report(self, images: Sequence[tuple[str, bytes]]) -> str:
        """Return the report, with these captions and PNG files."""
        from ewsim.report import page  # Matplotlib is slow to import

        laid_out = self._laid_out
        if self.options.transpose:  # the page's filters need a column for each scenario
            upright = replace(self.options, transpose=False)
            laid_out = _laid_out(self.cells, self.all_cells, upright)
        ranking = self.frames["ranking.csv"]
        parts = [part for table in laid_out for part in parts_of(table)]
        return page.render(
            self._result, self.cells, ranking, parts, images, self.unmatched, self.options.where
        )


def write_outputs(
    result: StudyResult,
    folder: Path,
    options: TableOptions = DEFAULT_OPTIONS,
    *,
    redraw: bool = True,
) -> tuple[list[Cell], list[str]]:
    """Write the summaries, tables, figures and report. Return what `options.applied` gives.

    Figures take most of the time. Without `redraw`, those with the right mark are kept.
    """
    from ewsim.report import figures  # Matplotlib is slow to import

    outputs, present = Outputs(result, options), OutputFiles(folder)
    for complaint in outputs.unmatched:
        notify(f"warning: in {options.published}, {complaint}")
    texts = outputs.tables | {name: csv_text(frame) for name, frame in outputs.frames.items()}
    if not options.are_default:
        texts[OPTIONS_FILE] = options.as_json()
    elif present.has(OPTIONS_FILE):
        notify(
            "note: the tables no longer follow the options of the last `ewsim tables`; repeat it"
        )
    files, images = {name: text.encode() for name, text in texts.items()}, []
    mark = figure_mark(files["summary.csv"], files.get(OPTIONS_FILE, b""))
    with plotting.house_style():
        for plot in figures.plots(outputs.cells, outputs.all_cells):
            names = {kind: f"figures/{plot.name}.{kind}" for kind in ("png", "pdf")}
            contents = {kind: present.intact(name) or b"" for kind, name in names.items()}
            if redraw or not all(mark.encode() in each for each in contents.values()):
                figure = plot.draw()
                contents = {kind: plotting.rendered(figure, kind, mark=mark) for kind in names}
            files |= {name: contents[kind] for kind, name in names.items()}
            images.append((plot.caption, contents["png"]))
    files[REPORT] = outputs.report(images).encode()
    OutputFiles(folder).replace(files)  # read anew, since another run may have written meanwhile
    return outputs.all_cells, outputs.unmatched


def figure_mark(summary: bytes, options: bytes) -> str:
    """Return the text by which a figure's file says what summary and options it was drawn from."""
    return FIGURE_MARK + checksum((summary + options).replace(b"\r\n", b"\n"))


def _laid_out(cells: list[Cell], every: list[Cell], options: TableOptions) -> list[Table]:
    """Return the tables of the chosen cells and of their differences."""
    whole = lay_out(cells, options)
    if options.against:
        labels = labels_named(options.against, every)
        references = [cell for cell in every if cell.label in labels]
        whole += tables_of_differences(
            paired_cells(cells, options.against, every), options, references
        )
    return whole


def _table_files(laid_out: list[Table]) -> dict[str, str]:
    """Return a file for each table, and for each part of one that does not fit a page."""
    files, every_part = {}, []
    for table in laid_out:
        every_part += (parts := parts_of(table))
        for part in parts:
            files[f"tables/{part.name}.md"] = tables.markdown(part)
            files[f"tables/{part.name}.tex"] = tables.latex(part)
        files[f"tables/{table.name}.md"] = "\n".join(map(tables.markdown, parts))
        files[f"tables/{table.name}.tex"] = tables.latex_in_parts(table.name, parts)
    files["tables.md"] = "\n".join(files[f"tables/{table.name}.md"] for table in laid_out)
    return files | {"tables.tex": tables.latex_document(every_part)}


def frames(cells: list[Cell], options: TableOptions) -> dict[str, pd.DataFrame]:
    """Return each CSV file's rows by its name. Only the ranking and pairs follow the choices."""
    chosen = options.chosen(cells)
    found = {"summary.csv": summary(cells), "performance.csv": performance(cells, options.metrics)}
    found |= {"ranking.csv": ranking(chosen), "tuning.csv": tuning(cells)}
    if len(compared := comparison(cells)):
        found["comparison.csv"] = compared
    if options.against:
        found["paired.csv"] = paired(paired_cells(chosen, options.against, cells))
    return found


def csv_text(frame: pd.DataFrame) -> str:
    """Write a frame as CSV, with an apostrophe before text that a spreadsheet would run."""
    guarded = frame.map(_guarded).rename(columns=_guarded)
    return str(guarded.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def _guarded(value: object) -> object:
    is_formula = isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
    if is_formula and not re.fullmatch(r"-[\d.]+(e[-+]\d+)?", str(value)):
        return f"'{value}"
    return value

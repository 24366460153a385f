"""`ewsim tables`: rebuild a folder's summaries, tables and report."""

import re
from argparse import Namespace
from collections.abc import Sequence

from ewsim import api
from ewsim.aggregate.cells import Cell
from ewsim.aggregate.comparison import Agreement, by_swept_keys
from ewsim.aggregate.published import read_published
from ewsim.aggregate.table_options import TableOptions
from ewsim.datafiles.names import split_names
from ewsim.errors import require
from ewsim.report.outputs import write_outputs
from ewsim.report.study_result import StudyResult
from ewsim.text import counted

FEW_REPS = 30


def main(arguments: Namespace) -> int:
    result = api.load(arguments.folder)
    labels = [cell.label for cell in result.cells]
    published = arguments.published and arguments.published.expanduser()
    options = TableOptions(
        methods=split_all(arguments.methods, labels),
        against=arguments.against,
        measures=arguments.measure,
        booktabs=arguments.booktabs,
        metrics=split_all(arguments.metrics),
        digits=arguments.digits,
        names=renamings(arguments.name),
        transpose=arguments.transpose,
        mcse=arguments.mcse,
        tolerance=arguments.tolerance,
        published=published.name if published else "",
        published_rows=read_published(published) if published else (),
        where=conditions(arguments.where, result.cells),
        by=split_all(arguments.by),
    )
    print_outputs(result, options, *write_outputs(result, arguments.folder.expanduser(), options))
    return 0


def split_all(texts: Sequence[str], whole_names: Sequence[str] = ()) -> list[str]:
    """Split each value of an option at its commas, unless it is one of these names."""
    return [name for text in texts for name in split_names(whole_names, text)]


def renamings(texts: Sequence[str]) -> dict[str, str]:
    for text in texts:
        require("=" in text, f"--name takes OLD=NEW, not {text!r}")
    return dict(text.split("=", 1) for text in texts)


def conditions(texts: Sequence[str], cells: Sequence[Cell]) -> dict[str, list[str]]:
    """Read each FACTOR=A,B. A comma is kept inside brackets, or if all of A,B is one value."""
    found: dict[str, list[str]] = {}
    whole = {value for cell in cells for value in cell.factors.values() if isinstance(value, str)}
    for text in texts:
        name, equals, values = text.partition("=")
        require(equals, f"--where takes FACTOR=A,B, not {text!r}")
        parts = [values] if values in whole else re.split(r",(?![^\[]*\])", values)
        found.setdefault(name, []).extend(parts)
    return found


def print_outputs(
    result: StudyResult, options: TableOptions, cells: list[Cell], unmatched: Sequence[str] = ()
) -> None:
    """Say where the outputs are, and how far the cells agree with their printed values."""
    places = {
        "Report": "report.html",
        "Tables": "tables",
        "Summary": "summary.csv",
        "Ranking": "ranking.csv",
    }
    places |= {"Paired": "paired.csv"} if options.against else {}
    places |= {"Verdicts": "comparison.csv"} if options.published else {}
    for title, name in places.items():
        print(f"{title + ':':8} {result.folder}/{name}")
    if sentence := _agreement(options.chosen(cells)):
        if unmatched:
            sentence += f" That leaves out {counted(len(unmatched), 'row')} of {options.published}."
        print(sentence)


def _agreement(cells: list[Cell]) -> str:
    """Return one statement of the agreement, however many points a sweep has."""
    points = [Agreement.of(*point) for point in by_swept_keys(cells).items()]
    if not points:
        return ""
    first, *others = points
    sentence = f"{first}." if not others else f"At {first.name}, {first}."
    if others:
        sentence += f" comparison.csv has all {len(points):,} points of the sweep."
    if min(point.fewest_reps for point in points) < FEW_REPS:
        sentence += " With so few replications that says little."
    return sentence

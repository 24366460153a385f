"""`ewsim tables`: rebuild a folder's summaries, tables and report."""

from argparse import Namespace

from ewsim import api
from ewsim.aggregate.comparison import Agreement, by_swept_keys
from ewsim.aggregate.study_result import StudyResult
from ewsim.aggregate.table_options import TableOptions
from ewsim.datafiles.names import split_names
from ewsim.report.outputs import write_outputs

FEW_REPS = 30
MOST_POINTS = 20  # of a sweep, whose agreement is printed


def main(arguments: Namespace) -> int:
    result = api.load(arguments.folder)
    labels = [cell.label for cell in result.cells]
    methods = tuple(name for text in arguments.methods for name in split_names(labels, text))
    options = TableOptions(methods, arguments.against, tuple(arguments.measure), arguments.booktabs)
    write_outputs(result, arguments.folder.expanduser(), options)
    print_outputs(result, has_pairs=bool(options.against))
    return 0


def print_outputs(result: StudyResult, has_pairs: bool = False) -> None:
    places = {
        "Report": "report.html",
        "Tables": "tables",
        "Summary": "summary.csv",
        "Ranking": "ranking.csv",
    }
    for title, name in (places | {"Paired": "paired.csv"} if has_pairs else places).items():
        print(f"{title + ':':9}{result.folder}/{name}")
    points = list(by_swept_keys(result.cells).items())
    for point, compared in points[:MOST_POINTS]:
        agreement = Agreement.of(point, compared)
        caveat = (
            " With so few replications that says little."
            if agreement.fewest_reps < FEW_REPS
            else ""
        )
        print(f"{point}: {agreement}.{caveat}" if point else f"{agreement}.{caveat}")
    if len(points) > MOST_POINTS:
        print(f"comparison.csv has all {len(points):,} points of the sweep.")

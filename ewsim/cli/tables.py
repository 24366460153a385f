"""ewsim tables"""

from argparse import Namespace

from ewsim import studies
from ewsim.report.outputs import write_outputs
from ewsim.report.study_result import StudyResult


def main(arguments: Namespace) -> int:
    result = studies.load(arguments.folder)
    write_outputs(result, arguments.folder)
    print_outputs(result)
    return 0


def print_outputs(result: StudyResult) -> None:
    if len(compared := result.comparison):
        agreeing = (compared["verdict"] == "agrees").sum()
        share = agreeing / len(compared)
        caveat = (
            " With so few replications that says little." if compared["reps"].min() < 30 else ""
        )
        print(
            f"{agreeing:,} of {len(compared):,} cells ({share:.1%}) agree with the paper.{caveat}"
        )
    for title, name in (
        ("Report", "report.html"),
        ("Tables", "tables"),
        ("Summary", "summary.csv"),
    ):
        print(f"{title + ':':9}{result.folder}/{name}")

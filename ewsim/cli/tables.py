"""ewsim tables"""

import shlex
from argparse import Namespace
from pathlib import Path

from ewsim.cli.printing import warn, warn_damaged
from ewsim.records.results import load
from ewsim.report.outputs import write_outputs


def main(arguments: Namespace) -> int:
    report_on(arguments.folder)
    return 0


def report_on(folder: Path) -> None:
    results = load(folder)
    warn_damaged(results.damaged)
    compared = write_outputs(results, folder)
    if failed := results.calls["error"].notna().sum():
        warn(f"{failed:,} calls failed; see `ewsim status {shlex.quote(str(folder))}`")
    if results.set_aside:
        warn(f"note: {results.set_aside:,} calls stored under other settings are kept apart")
    if len(compared):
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
        print(f"{title + ':':9}{folder / name}")

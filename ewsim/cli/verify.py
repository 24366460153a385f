"""`ewsim verify`: check a folder's records and summaries."""

from argparse import Namespace

from ewsim.aggregate.csv_files import summary_differences
from ewsim.aggregate.table_options import TableOptions
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.records import verify
from ewsim.records.current import read_current
from ewsim.records.saved_code import beside_the_code, with_objects

MOST_SHOWN = 10


def main(arguments: Namespace) -> int:
    require(arguments.calls >= 1, f"--calls must be at least 1, not {arguments.calls}")
    require(arguments.seed >= 0, f"--seed must not be negative, not {arguments.seed}")
    folder = arguments.folder.expanduser().absolute()
    current = read_current(folder)
    require(len(current.records), f"{arguments.folder} holds no finished replication")
    with beside_the_code(current, folder, TableOptions.stored_in(folder).measures):
        runnable = with_objects(current, folder)
        recomputed = verify.recompute_sample(runnable, arguments.calls, arguments.seed)
        findings = [
            [f"{path} is damaged" for path in current.damaged],
            recomputed.differences,
            list(verify.inconsistent_records(current)),
            list(summary_differences(current, folder)),
        ]
    if report_differences(findings):
        return 1
    nudged = f" ({recomputed.nudged} only with other rounding)" if recomputed.nudged else ""
    print(f"{recomputed.calls} sampled calls give their stored numbers again{nudged}.")
    print(f"The summaries match all {len(current.calls):,} stored calls.")
    return 0


def report_differences(findings: list[list[str]]) -> int:
    """Print the first differences of each kind, and return the number of all."""
    for differences in findings:
        for difference in differences[:MOST_SHOWN]:
            notify(difference)
    if count := sum(map(len, findings)):
        notify(f"verification failed; differences: {count}")
    return count

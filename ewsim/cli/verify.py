"""`ewsim verify`: check a folder's records, and all that is derived from them."""

from argparse import Namespace
from pathlib import Path

from ewsim.aggregate.table_options import TableOptions
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.records import saved_code, verify
from ewsim.records.current import CurrentRecords, read_current
from ewsim.records.verify import Check
from ewsim.report.checking import check_folder, require_todays_tables
from ewsim.runner.rerun import verify_sample

MOST_SHOWN = 10


def main(arguments: Namespace) -> int:
    require(arguments.calls >= 1, f"--calls must be at least 1, not {arguments.calls}")
    require(arguments.seed >= 0, f"--seed must not be negative, not {arguments.seed}")
    folder = arguments.folder.expanduser().absolute()
    current = read_current(folder)
    require(len(current.records), f"{arguments.folder} holds no finished replication")
    require_todays_tables(current, folder)
    for doubt in saved_code.doubts_about_calls(current, folder):
        notify(f"note: {doubt}")
    with saved_code.reopened(current, folder, TableOptions.stored_in(folder).measures) as study:
        sample = verify.random_sample(current, arguments.calls, arguments.seed)
        of_calls = verify_sample(study, folder, sample)
        if others := len(verify.repeatable_calls(current)) - len(sample):
            of_calls.left_out.append(f"the other {others:,} calls, which `ewsim rerun` makes again")
        return conclude(of_calls, f"{len(sample):,} sampled calls", current, folder)


def conclude(of_calls: Check, subject: str, current: CurrentRecords, folder: Path) -> int:
    """Check the folder's files too, print the outcome of both checks, and return the exit code."""
    of_files = check_folder(current, folder)
    for check in (of_calls, of_files):
        for difference in check.differences[:MOST_SHOWN]:
            notify(difference)
    if count := len(of_calls.differences) + len(of_files.differences):
        notify(f"verification failed; differences: {count}")
        return 1
    nudged = f" ({of_calls.nudged} only with other rounding)" if of_calls.nudged else ""
    print(f"{subject} give their stored numbers again{nudged}.", *of_calls.compared)
    print(*of_files.compared)
    of_calls.left_out.append("the times and tuning notes of the calls that were made again")
    if unrepeatable := len(current.calls) - len(verify.repeatable_calls(current)):
        of_calls.left_out.append(
            f"failures that cannot be repeated, such as timeouts ({unrepeatable:,})"
        )
    for text in (*of_calls.left_out, *of_files.left_out):
        print(f"Not compared: {text}.")
    return 0

"""`ewsim compact`: merge a folder's records into one file for each method."""

from argparse import Namespace

from ewsim.records import store
from ewsim.report.trouble import report_damage


def main(arguments: Namespace) -> int:
    before = store.compact(arguments.folder)
    report_damage(before.damaged)
    print(f"Merged {len(before.files):,} files in {arguments.folder / 'records'}.")
    return 0

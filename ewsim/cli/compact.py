"""ewsim compact"""

from argparse import Namespace

from ewsim.cli.printing import warn_damaged
from ewsim.records import store


def main(arguments: Namespace) -> int:
    before = store.compact(arguments.folder)
    warn_damaged(before.damaged)
    print(f"Merged {len(before.files):,} files in {arguments.folder / 'records'}.")
    return 0

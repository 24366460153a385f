"""ewsim compact"""

from argparse import Namespace

from ewsim.records import store
from ewsim.report.trouble import tell_of_damage


def main(arguments: Namespace) -> int:
    before = store.compact(arguments.folder)
    tell_of_damage(before.damaged)
    print(f"Merged {len(before.files):,} files in {arguments.folder / 'records'}.")
    return 0

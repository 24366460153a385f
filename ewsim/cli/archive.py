"""`ewsim archive`: pack a study so that others can rerun it."""

from argparse import Namespace

from ewsim.archive.assembly import write_archive
from ewsim.archive.trial import Usage
from ewsim.notices import notify
from ewsim.text import counted


def main(arguments: Namespace) -> int:
    added = [path.expanduser().absolute() for path in arguments.add]
    folder, file = arguments.folder.expanduser().resolve(), arguments.file.expanduser().absolute()
    outcome = write_archive(folder, file, added, arguments.with_variables)
    print(f"Archive: {arguments.file}. Its README.md leaves the study's aim for you to write.")
    print(f"Your files in it: {', '.join(outcome.included) or 'none'}")
    if outcome.left_out:
        notify(
            f"warning: the study reads files that are not in the archive: "
            f"{', '.join(outcome.left_out)}. Give each that it needs with --add and a relative path"
        )
    if outcome.trial.failure:
        notify(f"warning: unpacked elsewhere, the archive does not verify: {outcome.trial.failure}")
        return 1
    print(_what_was_tried(outcome.trial))
    return 0


def _what_was_tried(trial: Usage) -> str:
    extent = "They cover every scenario, and in each all of your own methods."
    if trial.untried:
        extent = (
            f"To save time they are a sample, which leaves out {trial.untried:,} of "
            f"{trial.pairs:,} pairs of a scenario and a method."
        )
    return (
        "Unpacked in another folder, with an empty home folder and no Python packages but its own, "
        f"the archive gives its tables and {counted(trial.calls, 'call')} again. {extent}\n"
        "Not tried: the other calls, another machine, and whether an index offers the packages."
    )

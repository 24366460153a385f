"""`ewsim archive`: pack a study so that others can rerun it."""

from argparse import Namespace

from ewsim.archive.assembly import write_archive
from ewsim.notices import notify


def main(arguments: Namespace) -> int:
    added = [path.expanduser().absolute() for path in arguments.add]
    folder, file = arguments.folder.expanduser().resolve(), arguments.file.expanduser().absolute()
    outcome = write_archive(folder, file, added)
    print(f"Archive: {arguments.file}")
    print(f"Your files in it: {', '.join(outcome.included) or 'none'}")
    if outcome.left_out:
        notify(
            f"warning: the study names files that are not in the archive: "
            f"{', '.join(outcome.left_out)}. If it reads them, give each with --add"
        )
    if outcome.failure:
        notify(f"warning: unpacked elsewhere, the archive does not verify: {outcome.failure}")
        return 0 if outcome.left_out else 1
    print("Unpacked elsewhere, it verifies. Its README.md leaves the study's aim for you to write.")
    return 0

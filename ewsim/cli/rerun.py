"""`ewsim rerun`: compute all of a folder's calls anew in another, and check the folder by them."""

from argparse import Namespace

from ewsim import api
from ewsim.aggregate.table_options import TableOptions
from ewsim.cli.tables import print_outputs
from ewsim.cli.verify import conclude
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.progress import progress_display
from ewsim.records import saved_code
from ewsim.records.current import read_current
from ewsim.report.checking import require_todays_tables
from ewsim.report.outputs import reserve_outputs, write_outputs
from ewsim.runner.rerun import rerun


def main(arguments: Namespace) -> int:
    require(arguments.jobs is None or arguments.jobs >= 1, "--jobs must be 1 or more")
    folder, out = (path.expanduser().resolve() for path in (arguments.folder, arguments.out))
    require(folder != out, "name a new folder for the rerun")
    current, options = read_current(folder), TableOptions.stored_in(folder)
    require(len(current.records), f"{arguments.folder} holds no finished replication")
    require_todays_tables(current, folder)
    if saved_code.other_python(current):  # an edit is then uncertain, and the calls will show it
        for doubt in saved_code.doubts_about_calls(current, folder):
            notify(f"note: {doubt}")
    else:
        saved_code.require_unchanged(current, folder)
    with saved_code.reopened(current, folder, options.measures) as study:
        reserve_outputs(current.plans, out)
        with progress_display() as progress:
            check = rerun(study, folder, out, arguments.jobs or "all", progress)
        result = api.load(out)
        print_outputs(result, options, *write_outputs(result, out, options))
        return conclude(check, f"All {check.calls:,} calls of {arguments.folder}", current, folder)

"""`ewsim rerun`: compute all of a folder's calls anew in another, and check the folder by them."""

import os
from argparse import Namespace
from dataclasses import replace

from ewsim import api
from ewsim.aggregate.table_options import TableOptions
from ewsim.cli.tables import print_outputs
from ewsim.cli.verify import conclude
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.plugins.global_generators import global_generators_restored
from ewsim.progress import progress_display
from ewsim.records import saved_code, store
from ewsim.records.current import read_current
from ewsim.report.outputs import reserve_outputs, write_outputs
from ewsim.runner.rerun import rerun
from ewsim.simulation.sources import located


def main(arguments: Namespace) -> int:
    require(arguments.jobs is None or arguments.jobs >= 1, "--jobs must be 1 or more")
    folder, out = (path.expanduser().resolve() for path in (arguments.folder, arguments.out))
    require(folder != out, "name a new folder for the rerun")
    current, options = read_current(folder), TableOptions.stored_in(folder)
    require(len(current.records), f"{arguments.folder} holds no finished replication")
    if saved_code.other_python(current):  # an edit is then uncertain, and the calls will show it
        for doubt in saved_code.doubts_about_code(current, folder):
            notify(f"note: {doubt}")
    else:
        saved_code.require_unchanged(current, folder)
    plans = [
        replace(
            plan, working_folder=os.path.relpath(located([plan.working_folder], folder)[0], out)
        )
        for plan in store.read(folder).plans
    ]
    with saved_code.beside_the_code(current, folder, options.measures):
        with global_generators_restored(), progress_display() as progress:
            runnable = saved_code.with_objects(current, folder)
            reserve_outputs(plans, out)
            check = rerun(runnable, plans, out, arguments.jobs or "all", progress)
        result = api.load(out)
        print_outputs(result, options, *write_outputs(result, out, options))
        return conclude(check, f"All {check.calls:,} calls of {arguments.folder}", runnable, folder)

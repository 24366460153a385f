"""ewsim run"""

import signal
from argparse import Namespace
from pathlib import Path

from ewsim.cli.printing import warn
from ewsim.cli.progress import ProgressLines, progress_display
from ewsim.cli.tables import report_on
from ewsim.files import require_writable
from ewsim.study import launch, runner
from ewsim.study.config import compose_jobs
from ewsim.study.grid import make_plans


def main(arguments: Namespace) -> int:
    jobs = compose_jobs(
        arguments.overrides, multirun=arguments.multirun, config_dir=arguments.config_dir
    )
    plans, notes = make_plans(jobs)
    first, settings = jobs[0], jobs[0].settings
    folder = Path(settings.out).expanduser()
    require_writable(folder / "records")
    for note in notes:
        warn(f"note: {note}, so some scenarios go without it")
    execution = runner.Execution(
        folder.absolute(),
        settings.jobs,
        settings.timeout,
        settings.retry_failed,
        first.runner.scheduler,
    )

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as on Ctrl-C
    try:
        plans = runner.announce(plans, folder)
        if not first.has_launcher:
            with progress_display() as progress:
                computed = runner.run(plans, execution, progress)
        elif tasks := launch.array_tasks(jobs, plans, execution):
            print(
                f"Submitting {len(tasks)} tasks. They carry on if you stop this command.",
                flush=True,
            )
            launch.launch(first, tasks, ProgressLines())
            computed = len(tasks)
        else:
            computed = 0
    finally:
        signal.signal(signal.SIGTERM, previous)
    if not computed:
        print("Nothing to compute: every replication is stored already.")
    report_on(folder)
    return 0

"""ewsim run"""

import signal
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ewsim.cli.printing import warn
from ewsim.cli.progress import ProgressLines, progress_display
from ewsim.cli.tables import report_on
from ewsim.errors import require
from ewsim.execution import launch, runner
from ewsim.files import require_writable
from ewsim.study.config import Job, compose_jobs
from ewsim.study.grid import make_plans
from ewsim.study.plan import Plan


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
        if first.launcher:
            computed = _launch(jobs, plans, execution)
        else:
            with progress_display() as progress:
                computed = runner.run(plans, execution, progress)
    finally:
        signal.signal(signal.SIGTERM, previous)
    if not computed:
        print("Nothing to compute: every replication is stored already.")
    report_on(folder)
    return 0


def _launch(jobs: Sequence[Job], plans: Sequence[Plan], execution: runner.Execution) -> int:
    tasks = launch.array_tasks(jobs, plans, execution)
    if tasks:
        count = f"{len(tasks)} task{'s' * (len(tasks) > 1)}"
        print(f"Submitting {count}. Queued tasks carry on if you stop this command.", flush=True)
        error = launch.launch(jobs[0], tasks, ProgressLines())
        left = launch.array_tasks(jobs, plans, replace(execution, retry_failed=False))
        require(
            not left,
            f"{len(left)} of {count} did not finish{error and f' ({error})'}; "
            f"the logs are in {execution.folder / 'logs'}, and the same command resumes",
        )
    return len(tasks)

"""`ewsim run`: run a study, or show its config or its cost."""

import signal
from argparse import Namespace

import pandas as pd

from ewsim import api
from ewsim.aggregate.published import with_papers_values
from ewsim.aggregate.table_options import TableOptions
from ewsim.cli.tables import print_outputs
from ewsim.config import hydra_session
from ewsim.errors import require
from ewsim.text import aligned, duration


def main(arguments: Namespace) -> int:
    options = {name: getattr(arguments, name) for name in ("multirun", "config_dir", "config_name")}
    require(
        arguments.cfg or not (arguments.resolve or arguments.package),
        "--resolve and --package need --cfg",
    )
    request = hydra_session.RunRequest(arguments.overrides, **options)
    if arguments.cfg:
        hydra_session.show_config(request, arguments.cfg, arguments.package, arguments.resolve)
        return 0
    if arguments.info:
        hydra_session.show_info(request, arguments.info)
        return 0

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as on Ctrl-C
    try:
        if arguments.dry_run:
            _print_forecast(api.dry_run(*arguments.overrides, save=True, **options))
            return 0
        result = api.run(*arguments.overrides, save=True, **options)
    finally:
        signal.signal(signal.SIGTERM, previous)
    if not result.has_computed:
        print("Nothing to compute: every replication is stored already.")
    print_outputs(result, TableOptions(), with_papers_values(result.cells))
    return 1 if result.failed_methods else 0


def _print_forecast(table: pd.DataFrame) -> None:
    if table.empty:
        print("Nothing to compute: every replication is stored already.")
        return
    rows = [
        [method, scenarios, f"{calls:,}", duration(seconds)]
        for method, scenarios, calls, seconds in table.itertuples(index=False)
    ]
    print(aligned([["method", "scenarios", "calls", "on one core"], *rows]))
    seconds, cores = table["core_seconds"].sum(), table.attrs["cores"]
    shared = f", or {duration(seconds / cores)} on the {cores} that this run uses"
    print(
        f"\n{table['calls'].sum():,} calls would take about {duration(seconds)} on one core"
        f"{shared if cores > 1 else ''}. Nothing was written."
    )

"""ewsim status"""

from argparse import Namespace

from ewsim.cli.printing import duration, warn_damaged
from ewsim.execution.backends import worker_count
from ewsim.records.results import load
from ewsim.records.status import status
from ewsim.text import aligned

COUNTS = ["done", "failed", "missing"]
MOST_LINES = 60


def main(arguments: Namespace) -> int:
    results = load(arguments.folder)
    warn_damaged(results.damaged)
    table = status(results)
    shown = table
    if len(table) > MOST_LINES and not arguments.all:
        shown = table[table["failed"] + table["missing"] > 0]
        shown = shown.sort_values("failed", ascending=False, kind="stable").head(MOST_LINES)
    if len(shown):
        columns = ["scenario", "method", *COUNTS]
        print(aligned([columns, *shown[columns].to_numpy()], left=2))
    if len(shown) < len(table):
        print(f"({len(table) - len(shown)} more pairs of scenario and method: --all lists them)")

    totals = table.groupby("method", sort=False)[COUNTS].sum().reset_index()
    print(f"\n{aligned([totals.columns, *totals.to_numpy(), ['total', *table[COUNTS].sum()]])}\n")
    errors = results.calls.groupby(["method", "error"], observed=True).size().nlargest(5)
    if len(errors):
        print(aligned([(f"{count} x", *key) for key, count in errors.items()], left=3))
        print("`ewsim replay DIR` shows the first failure; retry_failed=true runs them again.")
    if table["missing"].any():
        cores, seconds = worker_count("all"), table["seconds"]
        if seconds.notna().all():
            print(f"Time left: about {duration(seconds.sum() / cores)} on {cores} cores.")
        else:
            print("Time left: unknown until every method has finished a replication.")
    else:
        print("Nothing is missing.")
    return 0

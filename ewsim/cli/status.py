"""`ewsim status`: count the done, failed and missing calls."""

from argparse import Namespace

from ewsim.aggregate.status import commonest_causes, status
from ewsim.cores import worker_count
from ewsim.records.current import read_current
from ewsim.report.trouble import MOST_CAUSES, report_damage
from ewsim.text import aligned, duration

COUNTS = ["done", "failed", "missing"]
MOST_LINES = 60


def main(arguments: Namespace) -> int:
    current = read_current(arguments.folder)
    report_damage(current.damaged)
    table = status(current)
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
    for column, title in (("error", "Failures"), ("warning_text", "Warnings")):
        if len(found := commonest_causes(current.calls, column).head(MOST_CAUSES)):
            rows = [(f"{count:,} x", method, text) for method, text, count in found.to_numpy()]
            print(f"{title}:\n{aligned(rows, left=3)}\n")
    if table["failed"].any():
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

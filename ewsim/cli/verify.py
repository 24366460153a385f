"""ewsim verify"""

from argparse import Namespace

from ewsim.errors import require
from ewsim.notices import notify
from ewsim.records import verify
from ewsim.records.results import load
from ewsim.report.audit import summary_differences

MOST_SHOWN = 10


def main(arguments: Namespace) -> int:
    require(arguments.calls >= 1, f"--calls must be at least 1, not {arguments.calls}")
    require(arguments.seed >= 0, f"--seed must not be negative, not {arguments.seed}")
    results = load(arguments.folder)
    require(len(results.records), f"{arguments.folder} holds no finished replication")
    recomputed = verify.recompute_sample(results, arguments.calls, arguments.seed)
    findings = [
        [f"{path} is damaged" for path in results.damaged],
        recomputed.differences,
        list(verify.inconsistent_records(results)),
        list(summary_differences(results, arguments.folder)),
    ]
    for differences in findings:
        for difference in differences[:MOST_SHOWN]:
            notify(difference)
    if count := sum(map(len, findings)):
        notify(f"verification failed; differences: {count}")
        return 1
    nudged = f" ({recomputed.nudged} only with other rounding)" if recomputed.nudged else ""
    print(f"{recomputed.calls} sampled calls give their stored numbers again{nudged}.")
    print(f"The summaries match all {len(results.calls):,} stored calls.")
    return 0

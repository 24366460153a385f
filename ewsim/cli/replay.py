"""`ewsim replay`: run one stored call again in the foreground."""

import faulthandler
import sys
import traceback
from argparse import Namespace

from ewsim.errors import require
from ewsim.notices import notify
from ewsim.records.current import read_current
from ewsim.records.replay import find_call, require_same_data, save_sample
from ewsim.simulation.replication import Replicator
from ewsim.text import aligned, single_line

COLUMNS = ["target", "label", "truth", "estimate", "lower", "upper", "covered", "tuning"]


def main(arguments: Namespace) -> int:
    for text in arguments.filters:
        require("=" in text, f"expected KEY=VALUE, not {text!r}")
    filters = dict(text.split("=", 1) for text in arguments.filters)
    current = read_current(arguments.folder)
    call = find_call(current, filters)
    print(single_line(str(call)), flush=True)
    replicator = Replicator()
    replicator.load(call.scenario)
    replicator.load(call.method)
    if sys.__stderr__:
        faulthandler.enable(sys.__stderr__)  # a traceback even if compiled code crashes
    try:
        sample = replicator.sample(call.scenario, call.rep)
    except Exception:
        traceback.print_exc()
        return 1
    require_same_data(current, call, replicator.signature(call.scenario, call.rep))
    if arguments.save:
        save_sample(sample, arguments.save)
        print(f"Data saved to {arguments.save}", flush=True)
    try:
        records = replicator.run(call)
    except (Exception, KeyboardInterrupt):  # Ctrl-C shows where a method hangs
        traceback.print_exc()
        return 1
    rows = [[getattr(record, name) for name in COLUMNS] for record in records if not record.error]
    shown = [
        [f"{value:.6g}" if isinstance(value, float) else value for value in row] for row in rows
    ]
    print(aligned([COLUMNS, *shown], left=len(COLUMNS)))
    errors = [record.error for record in records if record.error]
    for error in errors:
        notify(error)
    return 1 if errors else 0

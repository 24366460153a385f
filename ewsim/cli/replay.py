"""`ewsim replay`: run one stored call again in the foreground."""

import faulthandler
import sys
import traceback
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from ewsim.errors import require
from ewsim.notices import notify
from ewsim.records import saved_code
from ewsim.records.current import CurrentRecords, read_current
from ewsim.records.replay import find_call, require_same_data, save_sample
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import Replicator
from ewsim.text import aligned, single_line

COLUMNS = ["target", "label", "truth", "estimate", "lower", "upper", "covered", "tuning"]


def main(arguments: Namespace) -> int:
    for text in arguments.filters:
        require("=" in text, f"expected KEY=VALUE, not {text!r}")
    filters = dict(text.split("=", 1) for text in arguments.filters)
    folder, save = arguments.folder.absolute(), arguments.save and arguments.save.absolute()
    current = read_current(folder)
    call = find_call(current, filters)
    own = [entry for entry in current.entries if entry.key == (call.scenario.id, call.method.id)]
    current = replace(current, entries=own)
    for doubt in saved_code.doubts_about_calls(current, folder):
        notify(f"note: {doubt}")
    with saved_code.reopened(current, folder) as study:
        return _replay(current, Call(*study.current.entries[0].parts, call.rep), save)


def _replay(current: CurrentRecords, call: Call, save: Path | None) -> int:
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
    if save:
        save_sample(sample, save)
        print(f"Data saved to {save}", flush=True)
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

"""`ewsim replay`: run one stored call again in the foreground."""

import faulthandler
import io
import sys
import traceback
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ewsim.errors import require, unknown
from ewsim.files import write_atomically
from ewsim.notices import notify
from ewsim.plugins.calling import Sample
from ewsim.records import saved_code
from ewsim.records.current import CurrentRecords, read_current
from ewsim.simulation.plan import Call
from ewsim.simulation.replication import WHY_OTHER_DATA, Replicator, is_same_data
from ewsim.text import aligned, format_value, single_line, spells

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


def find_call(current: CurrentRecords, filters: Mapping[str, str]) -> Call:
    """Return the first failed call that fits the filters.

    If none has failed, the filters must single out one method on one scenario.
    """
    wanted = {key.removeprefix("scenario."): value for key, value in filters.items()}
    rep = wanted.pop("rep", None)
    require(rep is None or rep.isdecimal(), f"rep must be a whole number from 0, not {rep!r}")
    fitting = [(entry, entry.factors | {"method": entry.method.name}) for entry in current.entries]
    for key, text in wanted.items():
        present = [format_value(values[key]) for _, values in fitting if key in values]
        if not present:
            raise unknown("key", key, {"rep", *(name for _, values in fitting for name in values)})
        fitting = [(entry, values) for entry, values in fitting if spells(text, values.get(key))]
        if not fitting:
            raise unknown(key, text, present)

    entries, calls = {entry.key: entry for entry, _ in fitting}, current.calls
    for row in calls[calls["error"].notna()].itertuples():
        if (entry := entries.get((row.scenario, row.variant))) and int(rep or row.rep) == row.rep:
            return Call(entry.scenario, entry.method, int(row.rep))
    entry, first = fitting[0]
    open_keys = [
        key for key in first if any(values.get(key) != first[key] for _, values in fitting)
    ]
    example = " ".join(f"{key}={format_value(first[key])}" for key in open_keys)
    require(
        len(entries) == 1, f"{len(entries)} pairs of scenario and method fit; add, say, {example}"
    )
    return Call(entry.scenario, entry.method, int(rep or 0))


def require_same_data(current: CurrentRecords, call: Call, signature: float) -> None:
    """Refuse to replay a call if its process no longer gives the stored data."""
    calls = current.calls
    own = calls[(calls["scenario"] == call.scenario.id) & (calls["rep"] == call.rep)]
    stored = own["data_signature"].dropna()
    require(
        all(is_same_data(each, signature) for each in stored),
        f"the process {call.scenario.process} now gives other data than in the run. "
        + WHY_OTHER_DATA,
    )
    if stored.empty and len(own):
        notify("note: these records cannot show whether the process still gives the same data")


def save_sample(sample: Sample, path: Path) -> None:
    """Save the data as arrays with the truth (.npz), or as a table for `ewsim fit` (.csv)."""
    data, truth = sample
    require(path.suffix in (".npz", ".csv"), f"{path} must end in .npz or .csv")
    if path.suffix == ".csv":
        names = [
            f"{name}{j + 1}" for name, count in (("x", data.q), ("z", data.p)) for j in range(count)
        ]
        frame = pd.DataFrame(np.column_stack([data.y, data.design]), columns=["y", *names])
        write_atomically(path, frame.to_csv(index=False))
    else:
        buffer = io.BytesIO()
        known = {name: value for name, value in vars(truth).items() if value is not None}
        np.savez(buffer, y=data.y, x=data.x, z=data.z, **known)
        write_atomically(path, buffer.getvalue())

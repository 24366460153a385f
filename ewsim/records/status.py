"""How far a folder's plans have got."""

import pandas as pd

from ewsim.records.results import Results


def status(results: Results) -> pd.DataFrame:
    """Calls done, failed and missing for each scenario and method, and the core-seconds left.

    The time comes from the same method's calls on that scenario, or else on any; it is NaN for a
    method that has no call yet.
    """
    calls = results.calls
    typical = calls.groupby("variant", observed=True)["seconds"].mean()
    groups = dict(iter(calls.groupby(["scenario", "variant"], observed=True)))
    rows = []
    for entry in results.entries:
        own = groups.get(entry.key, calls.iloc[:0])
        failed, missing = (
            int(own["error"].notna().sum()),
            entry.reps - (own["rep"] < entry.reps).sum(),
        )
        seconds = own["seconds"].mean() if len(own) else typical.get(entry.method.id, float("nan"))
        left = missing * seconds if missing else 0.0
        rows.append((str(entry), entry.method.name, len(own) - failed, failed, missing, left))
    return pd.DataFrame(
        rows, columns=["scenario", "method", "done", "failed", "missing", "seconds"]
    )

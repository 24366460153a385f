"""How far a folder's plans have got."""

import pandas as pd

from ewsim.records.results import Results
from ewsim.records.store import PAIR, positions_by


def status(results: Results) -> pd.DataFrame:
    """Calls done, failed and missing for each scenario and method, and the core-seconds left.

    The time comes from the same method's calls on that scenario, or else on any; it is NaN for a
    method that has no call yet.
    """
    calls = results.calls
    reps, seconds = calls["rep"].to_numpy(), calls["seconds"].to_numpy()
    has_failed = calls["error"].notna().to_numpy()
    typical = {key: seconds[own].mean() for (key,), own in positions_by(calls, ["variant"]).items()}
    by_pair, rows = positions_by(calls, PAIR), []
    for entry in results.entries:
        own = by_pair.get(entry.key, reps[:0])
        failed, missing = int(has_failed[own].sum()), entry.reps - (reps[own] < entry.reps).sum()
        pace = seconds[own].mean() if len(own) else typical.get(entry.method.id, float("nan"))
        left = missing * pace if missing else 0.0
        rows.append((str(entry), entry.method.name, len(own) - failed, failed, missing, left))
    return pd.DataFrame(
        rows, columns=["scenario", "method", "done", "failed", "missing", "seconds"]
    )

"""What went wrong in the stored calls."""

import re
from collections import Counter

import pandas as pd

CAUSE_CHARACTERS = 120
_TIMEOUT = re.compile(r"Timeout: no answer within (\S+) s")


def timeout_error(limit: float) -> str:
    return f"Timeout: no answer within {limit:.15g} s"


def exceeded_limits(errors: pd.Series) -> pd.Series:
    """The time limit that each call ran past, or NaN if it did not."""
    limits = {
        error: float(found[1])
        for error in errors.dropna().unique()
        if (found := _TIMEOUT.match(error))
    }
    return errors.astype(object).map(limits).astype(float)


def causes(
    calls: pd.DataFrame, column: str, more: Counter[tuple[str, str]] | None = None
) -> pd.DataFrame:
    """`method`, `text` and `calls` for each line in the column, the commonest first.

    Lines that differ only in their numbers, or only near their end, are one cause. `more` counts
    further pairs of a method and a text.
    """
    texts = calls.loc[calls[column].notna(), ["method", column]].to_numpy(object)
    counts = Counter(map(tuple, texts)) + (more or Counter())
    rows = [
        (method, line, re.sub(r"[-+]?[\d.]*\d(e[-+]?\d+)?", "0", line)[:CAUSE_CHARACTERS], count)
        for (method, text), count in sorted(counts.items())
        for line in text.splitlines()
    ]
    lines = pd.DataFrame(rows, columns=["method", "text", "cause", "calls"])
    grouped = lines.groupby(["method", "cause"], as_index=False).agg(
        {"text": "first", "calls": "sum"}
    )
    ordered = grouped.sort_values("calls", ascending=False, kind="stable", ignore_index=True)
    return ordered.drop(columns="cause")

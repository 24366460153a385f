"""A user's own measures: functions of the records of one method in one scenario."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewsim.errors import InputError, one_line, require
from ewsim.records import store
from ewsim.records.results import Results
from ewsim.report.cells import Cell, mean_and_error
from ewsim.report.grouping import describe

Measure = Callable[[pd.DataFrame], Any]
_TAKEN = ("coverage", "length", "score", "power")


def measured(
    cells: Sequence[Cell], results: Results, measures: Mapping[str, Measure]
) -> list[Cell]:
    if not measures:
        return list(cells)
    for name in measures:
        require(name not in _TAKEN, f"rename the measure {name}: ewsim has one of that name")
    records = results.records[results.records["error"].isna()]
    rows = store.positions_by(records, store.ROW)
    records = records.astype(dict.fromkeys(store.TEXTS, object))
    found = []
    for cell in cells:
        values = {}
        if cell.reps and cell.entry:
            own = records.iloc[rows[(*cell.entry.key, cell.target, cell.records_label)]]
            own = own.astype({"covered": bool, "coordinate": int}).assign(**cell.factors)
            values = {name: _applied(name, each, own, cell) for name, each in measures.items()}
        found.append(replace(cell, measured=values))
    return found


def _applied(name: str, measure: Measure, records: pd.DataFrame, cell: Cell) -> tuple[float, float]:
    """A measure gives a number, a pair of it and its error, or a value for each record."""
    try:
        answer = measure(records.reset_index(drop=True))
        require(answer is not None, "it returned None")
        if isinstance(answer, tuple):
            value, error = answer
            return float(value), float(error)
        if np.ndim(answer) == 0:
            return float(answer), np.nan
        values = np.asarray(answer, float)
        require(values.shape == (len(records),), "it must give one number, or one for each record")
        return mean_and_error(np.bincount(pd.factorize(records["rep"])[0], values) / cell.dimension)
    except Exception as error:
        place = f"{cell.label} at {describe(cell, cell.factors)}"
        raise InputError(f"the measure {name} fails on {place}: {one_line(error)}") from error

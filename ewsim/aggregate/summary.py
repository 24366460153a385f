"""The summaries: coverage and length, further measures of performance, and the user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, as_frame
from ewsim.aggregate.metrics import METRICS, mean_and_error
from ewsim.aggregate.naming import describe
from ewsim.errors import InputError, one_line, require
from ewsim.records import store
from ewsim.records.current import CurrentRecords

Measure = Callable[[pd.DataFrame], Any]
IN_PERFORMANCE = ("bias", "empirical_se", "model_se", "mse", "power")


def summary(cells: list[Cell]) -> pd.DataFrame:
    """Return the rows of `summary.csv`: coverage, length and the user's own measures."""
    return _with_reading(cells, [(c, name) for c in cells for name in [*c.metrics, *c.measured]])


def _with_reading(cells: list[Cell], pairs: Sequence[tuple[Cell, str]]) -> pd.DataFrame:
    """Return a row for each cell and metric. A sweep over the reading has that column already."""
    frame = as_frame(cells, ((c, row(c, name, *c.mean_and_error(name))) for c, name in pairs))
    frame["reading"] = [cell.factors.get("reading", cell.reading) for cell, _ in pairs]
    if any(changes := [cell.changed_switches for cell, _ in pairs]):
        frame["changed_switches"] = changes
    return frame


def performance(cells: list[Cell], further: Sequence[str] = ()) -> pd.DataFrame:
    """Return the rows of `performance.csv`, with any further metrics that no summary holds."""
    rows = []
    for cell in (cell for cell in cells if cell.reps):
        usual = [*IN_PERFORMANCE, "width"] if cell.dimension > 1 else IN_PERFORMANCE
        in_summary = [*cell.metrics, *cell.measured]
        asked = [name for name in further if name in METRICS and name not in in_summary]
        for name in dict.fromkeys([*usual, *asked] if cell.reps > 1 else asked):
            if METRICS[name].needs.is_met(cell):
                rows.append((cell, row(cell, name, *METRICS[name].of(cell))))
    return as_frame(cells, rows)


def row(cell: Cell, metric: str, value: float, mcse: float) -> dict[str, Any]:
    return {
        "metric": metric,
        "value": value,
        "mcse": mcse,
        "reps": cell.reps_of(metric),
        "failed": cell.failed,
    }


def chosen_metrics(cells: list[Cell], metrics: Sequence[str]) -> pd.DataFrame:
    """Return rows like those of `summary.csv` for these metrics, where the cells have them."""
    return _with_reading(cells, [(c, name) for c in cells for name in metrics if c.has(name)])


def measured(
    cells: Sequence[Cell], current: CurrentRecords, measures: Mapping[str, Measure]
) -> list[Cell]:
    """Return the cells with the value of each of the user's measures added."""
    if not measures:
        return list(cells)
    for name in measures:
        require(name not in METRICS, f"rename the measure {name}: ewsim has one of that name")
    records = current.records[current.records["error"].isna()]
    rows = store.positions_by(records, store.ROW)
    records = records.astype(dict.fromkeys(store.TEXTS, object))
    found = []
    for cell in cells:
        answers = {}
        if cell.reps:
            own = records.iloc[rows[(*cell.entry.key, cell.target, cell.records_label)]]
            factors = {name: [value] * len(own) for name, value in cell.factors.items()}
            own = own.astype({"covered": bool, "coordinate": int}).assign(**factors)
            answers = {name: _applied(name, each, own, cell) for name, each in measures.items()}
        values = {name: each for name, each in answers.items() if isinstance(each, np.ndarray)}
        means = {name: mean_and_error(each[~np.isnan(each)]) for name, each in values.items()}
        found.append(replace(cell, measured=answers | means, measured_values=values))
    return found


def _applied(name: str, measure: Measure, records: pd.DataFrame, cell: Cell) -> Any:
    """Return a measure's value and error in a cell, or else its value in each replication."""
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
        return pd.Series(values).groupby(records["rep"].to_numpy()).mean()[cell.rep].to_numpy()
    except Exception as error:
        place = f"{cell.label} at {describe(cell, cell.factors)}"
        raise InputError(f"the measure {name} fails on {place}: {one_line(error)}") from error

"""Paired differences: each method against one other, on the same data sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, as_frame, mean_and_error
from ewsim.aggregate.table_options import labels_named
from ewsim.errors import require
from ewsim.simulation.data_signature import is_same_data


def paired(
    cells: Sequence[Cell], against: str, among: Sequence[Cell] | None = None
) -> pd.DataFrame:
    """Return the mean of each method less `against`, over the replications that both answered.

    A replication in which the two saw different data is left out. `against` is looked up `among`
    other cells, if they are given.
    """
    pool = cells if among is None else among
    labels = labels_named(against, pool)
    require(
        len(labels) == 1, f"{against} has several rows: compare against one of {', '.join(labels)}"
    )
    references = {_place(cell): cell for cell in pool if cell.label in labels}
    rows = []
    for cell in cells:
        if (other := references.get(_place(cell))) and cell.label not in labels:
            common, ours, theirs = np.intersect1d(cell.rep, other.rep, return_indices=True)
            is_same = is_same_data(cell.data_signature[ours], other.data_signature[theirs])
            common, ours, theirs = common[is_same], ours[is_same], theirs[is_same]
            for metric in [*cell.metrics, "score"] if cell.dimension == 1 else cell.metrics:
                with np.errstate(invalid="ignore"):  # two infinite lengths have no difference
                    differences = cell.values(metric)[ours] - other.values(metric)[theirs]
                value, mcse = mean_and_error(differences) if len(common) else (np.nan, np.nan)
                counts = {"reps": len(common), "failed": cell.failed}
                rows.append((cell, {"metric": metric, "value": value, "mcse": mcse} | counts))
    require(rows, f"no other method has a scenario in common with {against}")
    return as_frame(list(cells), rows)


def _place(cell: Cell) -> tuple[str, str, str]:
    return cell.scenario, cell.target, str(cell.swept)

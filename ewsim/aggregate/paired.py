"""Paired differences: each method against one other, on the same data sets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, as_frame
from ewsim.aggregate.metrics import BY_REPLICATION, mean_and_error
from ewsim.aggregate.summary import row
from ewsim.aggregate.table_options import labels_named
from ewsim.errors import require
from ewsim.records.store import OF_WHOLE_REGION
from ewsim.simulation.replication import is_same_data


def paired_cells(
    cells: Sequence[Cell], against: str, among: Sequence[Cell] | None = None
) -> list[Cell]:
    """Return each cell with its mean differences from `against` as what is `measured`.

    It holds only the replications that both answered on the same data. `against` is looked up
    `among` other cells, if they are given.
    """
    pool = cells if among is None else among
    labels = labels_named(against, pool)
    require(
        len(labels) == 1, f"{against} has several rows: compare against one of {', '.join(labels)}"
    )
    references = {_place(cell): cell for cell in pool if cell.label in labels}
    found = [
        _less(cell, other)
        for cell in cells
        if (other := references.get(_place(cell))) and cell.label not in labels
    ]
    require(found, f"no other method has a scenario in common with {against}")
    return found


def paired(differences: Sequence[Cell]) -> pd.DataFrame:
    """Return the rows of `paired.csv`, from what `paired_cells` gives."""
    rows = [
        (cell, row(cell, metric, *cell.mean_and_error(metric)))
        for cell in differences
        for metric in cell.measured
    ]
    return as_frame(list(differences), rows)


def _less(cell: Cell, other: Cell) -> Cell:
    _, ours, theirs = np.intersect1d(cell.rep, other.rep, return_indices=True)
    is_same = is_same_data(cell.data_signature[ours], other.data_signature[theirs])
    ours, theirs, means, values = ours[is_same], theirs[is_same], {}, {}
    metrics = ["coverage", "length", "score"] if cell.dimension == 1 else ["coverage", "width"]
    for metric in (name for name in metrics if cell.has(name) and other.has(name)):
        with np.errstate(invalid="ignore"):  # two infinite lengths have no difference
            values[metric] = cell.values(metric)[ours] - other.values(metric)[theirs]
        means[metric] = mean_and_error(values[metric])
    common = {
        name: getattr(cell, name)[ours] for name in (*BY_REPLICATION, *OF_WHOLE_REGION, "rep")
    }
    return replace(
        cell, **common, measured=means, measured_values=values, is_difference=True, printed={}
    )


def _place(cell: Cell) -> tuple[str, str, str]:
    return cell.scenario, cell.target, str(cell.swept)

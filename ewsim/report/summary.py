"""The paper's two measures, and the further ones of Morris, White & Crowther (2019)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ewsim.report.cells import Cell, as_frame, mean_and_error


def summary(cells: list[Cell]) -> pd.DataFrame:
    """Coverage, length for a single coefficient or variance, and any measures of a user's."""
    rows = (
        (cell, row(cell, metric, *cell.mean_and_error(metric)))
        for cell in cells
        for metric in [*cell.metrics, *cell.measured]
    )
    return as_frame(cells, rows)


def performance(cells: list[Cell]) -> pd.DataFrame:
    """Bias, empirical and model standard error, MSE and power, where the target is one number."""
    rows = (
        (cell, row(cell, *measure))
        for cell in cells
        if cell.dimension == 1 and cell.reps > 1
        for measure in measures(cell)
    )
    return as_frame(cells, rows)


def row(cell: Cell, metric: str, value: float, mcse: float) -> dict[str, Any]:
    return {
        "metric": metric,
        "value": value,
        "mcse": mcse,
        "reps": cell.reps,
        "failed": cell.failed,
    }


def measures(cell: Cell) -> Iterator[tuple[str, float, float]]:
    """Each measure's name, value and Monte Carlo standard error."""
    error = cell.estimate - cell.truth
    yield "bias", *mean_and_error(error)
    spread = float(np.std(error, ddof=1))
    yield "empirical_se", spread, spread / np.sqrt(2 * (cell.reps - 1))
    variance, variance_error = mean_and_error(cell.se**2)
    if variance > 0:  # NaN if the method gives no standard error
        yield "model_se", np.sqrt(variance), variance_error / (2 * np.sqrt(variance))
    yield "mse", *mean_and_error(error**2)
    yield "power", *cell.mean_and_error("power")

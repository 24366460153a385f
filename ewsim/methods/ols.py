"""Least squares on all columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from ewsim.data import Data
from ewsim.errors import DegenerateFitError, require
from ewsim.methods.shared.linear import Span, span_of
from ewsim.methods.shared.robust import Errors, Projection, project
from ewsim.region import LEAST_SQUARES, Region


@dataclass(frozen=True)
class LeastSquares:
    """Y on an intercept, X and all of Z. It needs no sparsity, but more rows than columns."""

    errors: Errors = "hc2"

    honours: ClassVar = ("clusters", "kept")
    label: ClassVar = "OLS"

    def check(self, data: Data) -> None:
        require(
            data.clusters is None or self.errors != "classical",
            "classical errors cannot honour clusters: choose hc1, hc2 or hc3",
        )

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        return self.beside(span_of(data.z), data, label=self.label)

    def beside(self, controls: Span, data: Data, **details: Any) -> Region:
        """Return the region for X, with these controls in the regression."""
        self.check(data)
        _require_room(controls.rank + data.q, data.n)
        fit, weights = project(data.y, data.x, controls.basis, data.clusters)
        details = {"tuning": {"rests_on": LEAST_SQUARES}} | details
        return fit.estimate(weights, self.errors).region(data.level, **details)

    def for_columns(self, table: Data, rng: np.random.Generator) -> Callable[[int], Region]:
        return self.within(span_of(table.z), table, self.label)

    def within(self, span: Span, table: Data, label: str) -> Callable[[int], Region]:
        """Return a function that gives any column's region from one factorisation."""
        self.check(table)
        _require_room(span.rank, table.n)
        fit, square = Projection(table.y, span.basis, table.clusters), span.triangle[:, : span.rank]

        def region(column: int) -> Region:
            unit = (span.order[: span.rank] == column).astype(float)
            if not unit.any():
                raise DegenerateFitError("beta is not identified: other columns determine this one")
            weights = span.basis[:, 1:] @ linalg.solve_triangular(square, unit, trans="T")
            estimate = fit.estimate(weights[:, None], self.errors)
            return estimate.region(table.level, label=label, tuning={"rests_on": LEAST_SQUARES})

        return region


def _require_room(rank: int, n: int) -> None:
    if rank + 1 >= n:
        raise DegenerateFitError(
            f"least squares is saturated: {n} rows are too few for its columns"
        )

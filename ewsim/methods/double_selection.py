"""Post-double selection (Belloni, Chernozhukov & Hansen, 2014)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.errors import require
from ewsim.kernels.homotopy import new_path
from ewsim.kernels.lasso import fill_coefficients
from ewsim.methods.ols import LeastSquares
from ewsim.methods.shared.linear import NEGLIGIBLE, least_squares_residual, span_of, standardise
from ewsim.methods.shared.robust import Errors
from ewsim.region import Region

FIRST_COLUMNS = 5  # the most correlated ones, whose residual gives the first loadings
MOST_ROUNDS = 15


@dataclass(frozen=True)
class DoubleSelection:
    """Least squares of Y on X and on every column that a lasso selects for Y or for X.

    Each lasso minimises RSS / 2n + c Phi^-1(1 - gamma / 2p) n^-1/2 sum(psi_j |b_j|), where
    gamma = 0.1 / log n. The loading psi_j^2 = mean(z_j^2 e^2) is iterated with the residual e of
    least squares on the selected columns. With clusters, z_j e is first summed within each.
    """

    slack: float = 1.1  # c
    errors: Errors = "hc2"

    honours: ClassVar = ("clusters", "kept")

    def __post_init__(self) -> None:
        require(self.slack > 0, "slack must be positive")

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        kept = span_of(data.z[:, data.kept])
        z = kept.residual(standardise(data.z)[0])
        free = np.flatnonzero(np.linalg.norm(z, axis=0) > NEGLIGIBLE * data.n)
        chosen = set(data.kept)
        for response in (data.y, *data.x.T) if len(free) else ():
            chosen |= set(free[self.select(z[:, free], kept.residual(response), data.clusters)])
        controls = span_of(data.z[:, sorted(chosen)])
        details: dict[str, Any] = {"label": "double_selection", "tuning": {"selected": len(chosen)}}
        details["inclusion"] = np.isin(np.arange(data.p), list(chosen)).astype(float)
        return LeastSquares(self.errors).beside(controls, data, **details)

    def select(self, z: Floats, y: Floats, clusters: Ints | None) -> Ints:
        """The lasso's support, for centred data."""
        n, p = z.shape
        penalty = np.array([self.slack * ndtri(1 - 0.1 / np.log(n) / (2 * p)) / np.sqrt(n)])
        correlations = np.abs(y @ z) / np.linalg.norm(z, axis=0)
        support = np.sort(np.argsort(-correlations)[:FIRST_COLUMNS])
        for _ in range(MOST_ROUNDS):
            scores = z * least_squares_residual(z[:, support], y)[:, None]
            if clusters is not None:
                scores, by_row = np.zeros((clusters.max() + 1, p)), scores
                np.add.at(scores, clusters, by_row)
            loadings = np.sqrt(np.sum(scores**2, axis=0) / n)
            weighted = z / np.maximum(loadings, NEGLIGIBLE * np.linalg.norm(y) or 1.0)
            coef = np.zeros((1, p))
            fill_coefficients(
                new_path(weighted, complete_gram=False), y @ weighted / n, -1, penalty, coef
            )
            support, previous = np.flatnonzero(coef), support
            if np.array_equal(support, previous):
                break
        return support

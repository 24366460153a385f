"""Least squares with errors that allow for unequal variances and for clusters.

The estimate is A'y for weights A. Its covariance is the sum over clusters of u u', for
u = A_g' (I - H_gg)^-k r_g with residuals r and hat matrix H. Without clusters each row is its own.
k is 0 for HC1, 1/2 for HC2 and 1 for HC3. HC2 has Bell & McCaffrey's (2002) degrees of freedom.
"""

from typing import Any, Literal, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.errors import DegenerateFitError
from ewsim.methods.shared.linear import require_identified
from ewsim.region import Region

Errors = Literal["classical", "hc1", "hc2", "hc3"]
FITTED_EXACTLY = 1e-8  # 1 - leverage
_POWERS = {"hc1": 0.0, "hc2": 0.5, "hc3": 1.0}


class Estimate(NamedTuple):
    coef: Floats
    covariance: Floats
    dof: float
    is_classical: bool = False  # the covariance is one estimated variance times a known matrix

    def region(self, level: float, **details: Any) -> Region:
        """Return the t interval, or for a vector the F ellipsoid, Hotelling's unless classical."""
        if self.is_classical:
            return Region.wald(self.coef, self.covariance, level, self.dof, **details)
        q = len(self.coef)
        dof = max(self.dof - q + 1, 1.0)
        return Region.wald(self.coef, self.covariance * (dof + q - 1) / dof, level, dof, **details)


def project(
    y: Floats, x: Floats, controls: Floats, clusters: Ints | None
) -> tuple["Projection", Floats]:
    """Fit y on x and an orthonormal basis of controls. Return the fit and the weights A for x."""
    v = x - controls @ (controls.T @ x)
    require_identified(v, x - x.mean(axis=0))
    own, triangle = np.linalg.qr(v)
    return Projection(y, np.hstack([controls, own]), clusters), own @ np.linalg.inv(triangle).T


class Projection:
    """The least-squares fit of y on an orthonormal basis."""

    def __init__(self, y: Floats, basis: Floats, clusters: Ints | None) -> None:
        self.y, self.basis, self.clusters = y, basis, clusters
        self.residual, self.dof = y - basis @ (basis.T @ y), len(y) - basis.shape[1]
        if self.dof < 1:
            raise DegenerateFitError(
                "least squares is saturated: there are too few rows for its columns"
            )
        self.noise = float(self.residual @ self.residual) / self.dof
        if clusters is None:
            self._left = 1 - np.einsum("ij,ij->i", basis, basis)
        else:
            self._order = np.argsort(clusters, kind="stable")
            self._starts = np.flatnonzero(np.diff(clusters[self._order], prepend=-1))
            self._rows = np.split(self._order, self._starts[1:])
            if len(self._rows) < 2:
                raise DegenerateFitError("clustered errors need at least two clusters")
            self._blocks = [
                np.linalg.svd(basis[rows], full_matrices=False)[:2] for rows in self._rows
            ]

    def estimate(self, weights: Floats, errors: Errors) -> Estimate:
        """Return weights'y with its covariance, for weights in the span of the basis."""
        coef, n = weights.T @ self.y, len(self.y)
        if errors == "classical":
            return Estimate(coef, self.noise * weights.T @ weights, self.dof, is_classical=True)
        adjusted, unseen = self._adjusted(weights, _POWERS[errors])
        scores = self.summed(adjusted * self.residual[:, None])
        covariance, count = scores.T @ scores, len(scores)
        if errors == "hc1":
            covariance *= count / (count - 1) * (n - 1) / self.dof
        # A row that is fitted exactly shows nothing of its own noise, so it is given the average.
        covariance += self.noise * unseen.T @ unseen
        if errors == "hc2":
            return Estimate(coef, covariance, min(map(self._satterthwaite, adjusted.T, unseen.T)))
        return Estimate(coef, covariance, self.dof if self.clusters is None else count - 1)

    def covariance_hc3(self, weights: Floats) -> Floats:
        """Return the covariance of weights'y for any weights, leaving each cluster out in turn."""
        left_out = self._adjusted(self.residual[:, None], 1.0)[0]
        scores, unseen = self.summed(weights * left_out), self._adjusted(weights, 1.0)[1]
        return scores.T @ scores + self.noise * unseen.T @ unseen

    def _adjusted(self, weights: Floats, power: float) -> tuple[Floats, Floats]:
        """(I - H_gg)^-power times the weights, and their part on which I - H_gg is 0."""
        if self.clusters is None:
            factor, is_exact = _factors(self._left, power)
            return factor[:, None] * weights, is_exact[:, None] * weights
        adjusted, unseen = np.empty_like(weights), np.empty_like(weights)
        for rows, (directions, singular) in zip(self._rows, self._blocks, strict=True):
            factor, is_exact = _factors(1 - singular**2, power)
            parts = directions.T @ weights[rows]
            adjusted[rows] = weights[rows] + directions @ ((factor - 1)[:, None] * parts)
            unseen[rows] = directions @ (is_exact[:, None] * parts)
        return adjusted, unseen

    def summed(self, values: Floats) -> Floats:
        """Sum the values within each cluster."""
        if self.clusters is None:
            return values
        return np.add.reduceat(values[self._order], self._starts)

    def _satterthwaite(self, adjusted: Floats, unseen: Floats) -> float:
        """tr(G)^2 / tr(G^2), where G is the covariance of the clusters' u under equal noise."""
        own = self.summed(adjusted**2)
        fitted = self.summed(adjusted[:, None] * self.basis)
        lost = np.einsum("ij,ij->i", fitted, fitted)
        smaller = fitted.T @ fitted if len(fitted) > fitted.shape[1] else fitted @ fitted.T
        pooled = unseen @ unseen  # the part of the variance that is taken from `noise`
        trace = own.sum() - lost.sum() + pooled
        squares = own @ own - 2 * own @ lost + np.sum(smaller**2) + pooled**2 / self.dof
        return float(np.clip(trace**2 / squares, 1, self.dof))


def _factors(left: Floats, power: float) -> tuple[Floats, Any]:
    is_exact = left < FITTED_EXACTLY
    return np.where(is_exact, 0.0, np.maximum(left, FITTED_EXACTLY) ** -power), is_exact

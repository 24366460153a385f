"""Small pieces of linear algebra and resampling."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats, Ints
from ewsim.errors import DegenerateFitError

NEGLIGIBLE = 1e-9  # a vector shorter than this share of the one it came from is rounding error
RANK_TOLERANCE = 1e-7  # of a column's length, as in R's lm


def draw_folds(n: int, folds: int, rng: np.random.Generator) -> Ints:
    """A fold number for each row, with folds as equal as n allows."""
    return rng.permutation(np.arange(n) % folds)


def least_squares_residual(design: Floats, response: Floats) -> Floats:
    """The part of the response outside the span of the design, whatever its rank."""
    return response - design @ np.linalg.lstsq(design, response, rcond=None)[0]


def standardise(
    design: Floats, ddof: int = 0, *, in_place: bool = False
) -> tuple[Floats, Floats, Floats]:
    """The standardised columns, their means and their scales. A constant becomes 0, at scale 1."""
    means = design.mean(axis=0)
    centred = np.subtract(design, means, out=design if in_place else None)
    scales = np.sqrt(np.einsum("i...,i...->...", centred, centred) / (len(design) - ddof))
    varies = scales > 1e-14 * np.abs(means)
    scales = np.where(varies, scales, 1.0)
    centred *= varies / scales
    return centred, means, scales


def require_identified(residuals: Floats, x: Floats) -> None:
    """Fail unless what the nuisance leaves of the columns of interest has full rank."""
    norms = np.linalg.norm(x, axis=0)
    if not norms.all() or np.linalg.svd(residuals / norms, compute_uv=False)[-1] < NEGLIGIBLE:
        raise DegenerateFitError(
            "beta is not identified: a column of interest is constant, zero, "
            "or an exact combination of other columns"
        )


def residual_variance(residual: Floats, dof: int) -> float:
    """RSS / dof, unless the fit has used up the degrees of freedom."""
    if dof <= 0:
        raise DegenerateFitError(
            "the fit is saturated: no degrees of freedom are left for the noise"
        )
    return float(residual @ residual / dof)


class Span(NamedTuple):
    """The centred columns, in `order`, are basis[:, 1:] @ triangle. The first `rank` suffice."""

    basis: Floats  # orthonormal; the first vector is the constant
    triangle: Floats  # (rank, columns)
    order: Ints

    @property
    def rank(self) -> int:
        return len(self.triangle)

    def residual(self, values: Floats) -> Floats:
        return values - self.basis @ (self.basis.T @ values)


def span_of(columns: Floats) -> Span:
    n, p = columns.shape
    constant = np.full((n, 1), n**-0.5)
    if p == 0:
        return Span(constant, np.empty((0, 0)), np.empty(0, np.int64))
    scaled, _, scales = standardise(columns)
    tolerance, order = RANK_TOLERANCE * np.sqrt(n), np.arange(p)
    if p < n:  # pivoting is several times slower, and needed only for dependent columns
        basis, triangle = linalg.qr(scaled, mode="economic", check_finite=False)
    if p >= n or np.abs(np.diag(triangle)).min() <= tolerance:
        basis, triangle, order = linalg.qr(
            scaled, mode="economic", pivoting=True, check_finite=False
        )
    rank = int(np.sum(np.abs(np.diag(triangle)) > tolerance))
    return Span(np.hstack([constant, basis[:, :rank]]), triangle[:rank] * scales[order], order)

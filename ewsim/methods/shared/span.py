"""The span of some columns and an intercept, whatever their rank."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats, Ints
from ewsim.methods.shared.linear import standardise

RANK_TOLERANCE = 1e-7  # of a column's length, as in R's lm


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

"""The data in the eigenbasis of ZZ', where many small effects act like independent errors."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats
from ewsim.data import Data
from ewsim.errors import DegenerateFitError
from ewsim.kernels.lanes import padded
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.span import RANK_TOLERANCE, span_of

BLOCK_VALUES = 2**21  # of Z, that are standardised at once
ZERO_EIGENVALUE = 1e-11  # as a share of the largest


class Spectrum:
    """Y and Z less the intercept and the kept columns, standardised, and then rotated.

    Only the eigenvectors with a positive eigenvalue are formed, so no matrix is larger than Z.

    Attributes
    ----------
    dof : the number of rows, less the intercept and the kept columns
    p : the number of columns that still vary
    unit : the variance of Y, which has been divided out
    response : the standardised Y
    basis : (n, rank), the eigenvectors
    eigenvalues : those of ZZ' / p, whose mean over all `dof` is 1
    y : the response in that basis
    rest : its sum of squares outside the basis
    """

    def __init__(self, data: Data) -> None:
        self._z, self._kept = data.z, span_of(data.z[:, data.kept])
        self.dof = data.n - 1 - self._kept.rank
        if self.dof < 3:
            raise DegenerateFitError(f"the fit is saturated: {data.n} rows are too few")
        scaled, _, scale = standardise(data.y)
        residual = self._kept.residual(scaled)
        if np.linalg.norm(residual) <= RANK_TOLERANCE * np.sqrt(data.n):
            raise DegenerateFitError("a non-constant response is needed, beside any kept columns")
        spread = np.sqrt(residual @ residual / self.dof)
        self.response, self.unit = residual / spread, float(scale * spread) ** 2
        self.p, squares, self.basis = self._decomposed()
        self.eigenvalues = squares / self.p
        # Signs are fixed by the response, so that no result depends on the arbitrary ones.
        self.basis *= np.where(self.response @ self.basis < 0, -1.0, 1.0)
        self.y = self.response @ self.basis
        self.rest = float(np.sum((self.response - self.basis @ self.y) ** 2))

    def rotated_columns(self) -> Floats:
        """Return the columns in the basis, as padded rows in single precision."""
        rank, begin = len(self.y), 0
        rows = np.zeros((self.p, padded(rank)), np.float32)
        for block in self._blocks():
            rows[begin : begin + block.shape[1], :rank] = block.T @ self.basis
            begin += block.shape[1]
        return rows  # type: ignore[return-value]

    def _decomposed(self) -> tuple[int, Floats, Floats]:
        """Return p, and the positive eigenvalues and vectors of ZZ', by the smaller Gram matrix."""
        n, p = len(self._z), 0
        if is_tall := self._z.shape[1] < n:
            z = np.hstack([np.empty((n, 0)), *self._blocks()])
            gram, p = z.T @ z, z.shape[1]
        else:
            gram = np.zeros((n, n))
            for block in self._blocks():
                gram += block @ block.T
                p += block.shape[1]
        if p == 0:
            raise DegenerateFitError("a non-constant column is needed, beside any kept ones")
        squares, vectors = linalg.eigh(gram, overwrite_a=True, check_finite=False, driver="evd")
        is_positive = squares > ZERO_EIGENVALUE * squares[-1]
        squares, vectors = squares[is_positive], vectors[:, is_positive]
        return p, squares, z @ (vectors / np.sqrt(squares)) if is_tall else vectors

    def _blocks(self) -> Iterator[Floats]:
        """Yield the columns that vary, some at a time, with variance 1 and signed like Y."""
        n, p = self._z.shape
        size = max(BLOCK_VALUES // n, 1)
        for begin in range(0, p, size):
            block = self._kept.residual(standardise(self._z[:, begin : begin + size])[0])
            lengths = np.linalg.norm(block, axis=0)
            varies = lengths > RANK_TOLERANCE * np.sqrt(n)
            signs = np.where(self.response @ block < 0, -1.0, 1.0)
            yield block[:, varies] * (signs[varies] * np.sqrt(self.dof) / lengths[varies])

"""The data in the eigenbasis of ZZ', where many small effects act like independent errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats
from ewsim.data import Data
from ewsim.errors import DegenerateFitError
from ewsim.kernels.lanes import padded
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.repeats import takes_few_values
from ewsim.methods.shared.span import RANK_TOLERANCE, span_of

BLOCK_VALUES = 2**21  # of Z, that are standardised at once
RARE = 15  # a column is rare if fewer rows than this differ from its usual value
ZERO_EIGENVALUE = 1e-11  # as a share of the largest
# A variance below which a direction is empty. It allows for data that were rounded after centring.
FLAT, FLAT_IF_FEW = 1e-4, 1e-9  # in one or two directions, Y can be small by chance


class Spectrum:
    """Y and Z less the intercept and the kept columns, standardised, and then rotated.

    Only the eigenvectors with a positive eigenvalue are formed, so no matrix is larger than Z.

    Attributes
    ----------
    dof : the number of rows, less the intercept, the kept columns and the flat directions
    p : the number of columns that still vary
    unit : the variance of Y, which has been divided out
    response : the standardised Y
    basis : (n, rank), the eigenvectors
    eigenvalues : those of ZZ' / p, whose mean over all `dof` is 1
    y : the response in that basis
    rest : its sum of squares outside the basis
    notes : the number of flat directions that were left out and their rows, if there are any
    """

    def __init__(self, data: Data) -> None:
        self._z, self._kept = data.z, span_of(data.z[:, data.kept])
        self._is_discrete = takes_few_values(data.y)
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
        self.notes = self._drop_flat_directions()
        # Signs are fixed by the response, so that no result depends on the arbitrary ones.
        self.basis *= np.where(self.response @ self.basis < 0, -1.0, 1.0)
        self.y = self.response @ self.basis
        self.rest = float(np.sum((self.response - self.basis @ self.y) ** 2))

    def _drop_flat_directions(self) -> dict[str, Any]:
        """Leave out the directions in which neither the columns nor Y vary, and describe them.

        With more columns than rows they come from rows that tie, or were centred in batches. Their
        Y of 0 would pass for proof that there is no noise.
        """
        varies = self.eigenvalues >= FLAT
        count = self.dof - int(varies.sum())
        if self.p < self.dof or not 0 < count <= 0.75 * self.dof:
            return {}
        basis = self.basis[:, varies]
        outside = self.response - basis @ (self.response @ basis)
        if outside @ outside / count >= (FLAT if count > 2 else FLAT_IF_FEW):
            return {}
        share = 1 - count / self.dof
        self.dof, self.basis, self.unit = self.dof - count, basis, self.unit / share
        self.eigenvalues = self.eigenvalues[varies] * share
        self.response = (self.response - outside) * np.sqrt(share)
        leverages = np.sum(basis**2, axis=1) + np.sum(self._kept.basis**2, axis=1)
        return {"flat_directions": count, "flat_rows": np.flatnonzero(leverages < 0.999).tolist()}

    def rotated_columns(self) -> Floats:
        """Return the columns that may have a large effect, as padded rows in single precision.

        A rare column may not, if Y takes few values: some such columns fit it exactly by chance.
        """
        rank, begin = len(self.y), 0
        rows = np.zeros((self.p, padded(rank)), np.float32)
        for block in self._blocks(without_rare=self._is_discrete):
            rows[begin : begin + block.shape[1], :rank] = block.T @ self.basis
            begin += block.shape[1]
        return rows[: max(begin, 1)]  # type: ignore[return-value]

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

    def _blocks(self, without_rare: bool = False) -> Iterator[Floats]:
        """Yield the columns that vary, some at a time, with variance 1 and signed like Y."""
        n, p = self._z.shape
        size = max(BLOCK_VALUES // n, 1)
        for begin in range(0, p, size):
            own = self._z[:, begin : begin + size]
            if without_rare:
                own = own[:, np.sum(own != np.median(own, axis=0), axis=0) >= min(RARE, n / 4)]
            block = self._kept.residual(standardise(own)[0])
            lengths = np.linalg.norm(block, axis=0)
            varies = lengths > RANK_TOLERANCE * np.sqrt(n)
            signs = np.where(self.response @ block < 0, -1.0, 1.0)
            yield block[:, varies] * (signs[varies] * np.sqrt(self.dof) / lengths[varies])

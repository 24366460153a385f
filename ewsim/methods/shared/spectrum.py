"""The data in the eigenbasis of ZZ', where many small effects act like independent errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.errors import DegenerateFitError
from ewsim.kernels.lanes import padded
from ewsim.methods.shared.linear import RANK_TOLERANCE, span_of, standardise
from ewsim.methods.shared.repeats import takes_few_values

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
    candidates : those of them that may have a large effect
    unit : the variance of Y, which has been divided out
    response : the standardised Y
    basis : (n, rank), the eigenvectors
    eigenvalues : those of ZZ' / p, whose mean over all `dof` is 1
    y : the response in that basis
    rest : its sum of squares outside the basis
    notes : the number of flat directions that were left out and their rows, if there are any
    """

    def __init__(self, data: Data, *, of_x: bool = False) -> None:
        """With `of_x`, the column of interest takes the place of Y."""
        values, noun = (data.x[:, 0], "column of interest") if of_x else (data.y, "response")
        self._z, self._kept = data.z, span_of(data.z[:, data.kept])
        self.dof = data.n - 1 - self._kept.rank
        if self.dof < 3:
            raise DegenerateFitError(f"the fit is saturated: {data.n} rows are too few")
        scaled, _, scale = standardise(values)
        residual = self._kept.residual(scaled)
        if np.linalg.norm(residual) <= RANK_TOLERANCE * np.sqrt(data.n):
            raise DegenerateFitError(f"a non-constant {noun} is needed, beside any kept columns")
        spread = np.sqrt(residual @ residual / self.dof)
        self.response, self.unit = residual / spread, float(scale * spread) ** 2
        self.candidates, squares, self.basis = self._decomposed()
        self.p = len(self.candidates)
        if takes_few_values(values):  # some rare columns would then fit it exactly, by chance
            self.candidates = self.candidates[[not _is_rare(data.z[:, j]) for j in self.candidates]]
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

    def residual(self, values: Floats) -> Floats:
        """Return other values less the intercept, the kept columns and the flat directions."""
        return self.basis @ (values @ self.basis) if self.notes else self._kept.residual(values)

    def size_costs(self) -> Floats:
        """Return minus the log prior odds of one more large effect, at each size that allows one.

        The share of columns with a large effect is Beta(1/2, p/8).
        """
        sizes = np.arange(min(self.p, self.dof // 3))
        return np.log((self.p / 8 + self.p - 1 - sizes) / (0.5 + sizes))

    @property
    def aligned(self) -> Floats:
        """The eigenvalues, with those raised that are larger than uncorrelated columns would give.

        Small effects that a hidden factor causes have such a variance along each eigenvector.
        """
        edge = (1 + np.sqrt(self.dof / self.p)) ** 2  # of the Marchenko-Pastur law
        return self.eigenvalues * np.maximum(self.eigenvalues / edge, 1) ** 3

    def rotated_columns(self) -> Floats:
        """Return the `candidates` in the basis, as padded rows in single precision."""
        rank, begin = len(self.y), 0
        rows = np.zeros((max(len(self.candidates), 1), padded(rank)), np.float32)
        for columns, block in self._blocks(BLOCK_VALUES // 4):  # memory is at its peak here
            if len(self.candidates) < self.p:
                block = block[:, np.isin(columns, self.candidates)]
            rows[begin : begin + block.shape[1], :rank] = block.T @ self.basis
            begin += block.shape[1]
        return rows  # type: ignore[return-value]

    def _decomposed(self) -> tuple[Ints, Floats, Floats]:
        """Return the columns that vary, and the positive eigenvalues and vectors of ZZ'.

        It uses the smaller of the two Gram matrices.
        """
        n, varying = len(self._z), []
        is_tall, blocks = self._z.shape[1] < n, [np.empty((n, 0))]
        gram = np.zeros((0, 0) if is_tall else (n, n))
        for columns, block in self._blocks(BLOCK_VALUES):
            varying += columns.tolist()
            if is_tall:
                blocks.append(block)
            else:
                gram += block @ block.T
        if not varying:
            raise DegenerateFitError("a non-constant column is needed, beside any kept ones")
        if is_tall:
            z, blocks = np.hstack(blocks), []
            gram = z.T @ z
        squares, vectors = linalg.eigh(gram, overwrite_a=True, check_finite=False, driver="evd")
        is_positive = squares > ZERO_EIGENVALUE * squares[-1]
        squares, vectors = squares[is_positive], vectors[:, is_positive]
        return np.array(varying), squares, z @ (vectors / np.sqrt(squares)) if is_tall else vectors

    def _blocks(self, values: int) -> Iterator[tuple[Ints, Floats]]:
        """Yield the columns that vary, about so many values at a time: their numbers and values.

        Those have variance 1, and are signed like Y.
        """
        n, p = self._z.shape
        size = max(values // n, 1)
        for begin in range(0, p, size):
            block = self._kept.residual(standardise(self._z[:, begin : begin + size])[0])
            lengths = np.linalg.norm(block, axis=0)
            varies = lengths > RANK_TOLERANCE * np.sqrt(n)
            signs = np.where(self.response @ block < 0, -1.0, 1.0)
            scales = signs[varies] * np.sqrt(self.dof) / lengths[varies]
            yield begin + np.flatnonzero(varies), block[:, varies] * scales


def _is_rare(column: Floats) -> bool:
    usual = np.partition(column, len(column) // 2)[len(column) // 2]
    return bool(np.count_nonzero(column != usual) < min(RARE, len(column) / 4))

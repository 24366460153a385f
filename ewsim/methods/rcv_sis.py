"""Refitted cross-validation (Fan, Guo & Hao, 2012), with iterated SIS as its first stage."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.data import NOISE_VARIANCE, Data
from ewsim.errors import require
from ewsim.kernels.scad import fill_scad_path
from ewsim.methods.shared import linear
from ewsim.methods.shared.glmnet import log_grid
from ewsim.methods.shared.variances import noise_region
from ewsim.region import Region

MAX_ROUNDS = 10


@dataclass(frozen=True)
class RefittedCrossValidation:
    """Screen on one half of the rows, measure the noise on the other, swap, and average."""

    targets: ClassVar = (NOISE_VARIANCE,)

    def check(self, data: Data) -> None:
        require(data.n >= 8, f"refitted cross-validation needs at least 8 rows, not {data.n}")

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        self.check(data)
        return refit_halves(data, *np.array_split(rng.permutation(data.n), 2))


def refit_halves(data: Data, first: Ints, second: Ints) -> Region:
    residuals, variances = [], []
    for screening, refitting in ((first, second), (second, first)):
        columns = screen(data.z[screening], data.y[screening]).last_candidates
        design = data.z[np.ix_(refitting, columns)]
        if data.centred:
            design = np.column_stack([design, np.ones(len(design))])
        residuals.append(linear.least_squares_residual(design, data.y[refitting]))
        dof = len(design) - int(np.linalg.matrix_rank(design))
        variances.append(linear.residual_variance(residuals[-1], dof))
    estimate = float(np.mean(variances))
    return noise_region(estimate, np.concatenate(residuals), data.level, label="RCV-SIS")


class Screening(NamedTuple):
    """Sets of column numbers, each sorted."""

    first_candidates: Ints
    last_candidates: Ints
    selected: Ints


def screen(design: Floats, y: Floats, *, iterate: bool = True) -> Screening:
    """Alternate between ranking the columns and selecting among the best by SCAD."""
    n, p = design.shape
    room = p if p < n else int(n / np.log(n))
    x, centred = linear.standardise(design)[0], y - y.mean()
    first = candidates = np.sort(
        _largest(x.T @ centred, max(2 * room // 3, 1) if iterate else room)
    )
    earlier: list[list[int]] = []
    while True:
        selected = candidates[_select(x[:, candidates], centred)]
        is_stuck = selected.tolist() in earlier or len(earlier) + 1 == MAX_ROUNDS
        if not iterate or len(selected) >= room or is_stuck:
            return Screening(first, candidates, selected)
        earlier.append(selected.tolist())
        others = np.setdiff1d(np.arange(p), selected)
        gains = _added_coefficients(x[:, selected], x[:, others], centred)
        candidates = np.union1d(selected, others[_largest(gains, room - len(selected))])


def _largest(values: Floats, count: int) -> Ints:
    return np.argsort(-np.abs(values), kind="stable")[:count]


def _added_coefficients(kept: Floats, others: Floats, y: Floats) -> Floats:
    """Each other column's coefficient when it alone joins `kept`; 0 if it lies in their span."""
    left = linear.least_squares_residual(kept, others)
    norms = np.sum(left**2, axis=0)
    return np.divide(
        y @ left, norms, out=np.zeros_like(norms), where=norms > linear.NEGLIGIBLE * len(y)
    )


def _select(x: Floats, y: Floats) -> Ints:
    """The non-zeros on the SCAD path where RSS + k log n is least."""
    n, p = x.shape
    scores = x.T @ y / n
    penalties = log_grid(np.abs(scores).max(), 1e-3)
    coef = np.zeros((len(penalties), p))
    count = fill_scad_path(x.T @ x / n, scores, penalties, 1e-4 * y.std(), np.zeros(p), coef)
    coef = coef[:count]
    criterion = np.sum((y - coef @ x.T) ** 2, axis=1) + np.count_nonzero(coef, axis=1) * np.log(n)
    return np.flatnonzero(coef[criterion.argmin()])

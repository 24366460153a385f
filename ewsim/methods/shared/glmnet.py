"""The lasso with the conventions of R's glmnet, solved exactly.

There is a free intercept, columns are standardised with divisor n, coefficients are on the input
scale, and the penalty is in the units of the response.
"""

from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels.homotopy import new_path
from ewsim.kernels.lasso import fill_coefficients
from ewsim.methods.shared.linear import standardise

GRID_SIZE = 100
FOLDS = 10


class OwnPath(NamedTuple):
    """Fits along the penalties that glmnet picks by itself."""

    penalties: Floats
    coef: Floats  # (penalties, columns)
    intercept: Floats

    def weights(self, penalties: Floats | float) -> Floats:
        """Linear interpolation weights on the path's fits; outside it, the nearest end."""
        steps = np.arange(len(self.penalties))
        position = np.interp(np.negative(penalties), -self.penalties, steps)
        return np.maximum(1 - np.abs(np.subtract.outer(position, steps)), 0.0)

    def at(self, penalty: float) -> tuple[Floats, float]:
        """The coefficients and the intercept."""
        weights = self.weights(penalty)
        return weights @ self.coef, float(weights @ self.intercept)


class Lasso:
    """A design prepared for any number of responses."""

    def __init__(self, design: Floats, *, complete_gram: bool = False) -> None:
        self.standardised, self.means, self.scales = standardise(design)
        self.path = new_path(self.standardised, complete_gram=complete_gram)

    def scores(self, centred: Floats) -> Floats:
        """X'y / n for a centred response, or a row of them for each column of a matrix."""
        return centred.T @ self.standardised / len(centred)

    def depth(self, excluded: int) -> float:
        """Return the smallest penalty of a path, as a share of its largest."""
        n, p = self.standardised.shape
        return 0.01 if n < p - (excluded >= 0) else 1e-4

    def own_path(self, y: Floats, excluded: int = -1) -> OwnPath:
        centred = y - y.mean()
        scores = self.scores(centred)
        largest = largest_penalty(scores, excluded)
        if largest == 0:
            return OwnPath(np.zeros(1), np.zeros((1, len(scores))), np.array([y.mean()]))
        penalties = log_grid(largest, self.depth(excluded))
        coef = np.zeros((GRID_SIZE, len(scores)))
        fill_coefficients(self.path, scores, excluded, penalties[1:], coef[1:])
        explained = coef @ scores + penalties * np.abs(coef).sum(axis=1)
        length = own_path_length(explained / np.mean(centred**2))
        coef = coef[:length] / self.scales
        return OwnPath(penalties[:length], coef, y.mean() - coef @ self.means)


def largest_penalty(scores: Floats, excluded: int) -> float:
    """The penalty at which the first column enters."""
    return float(np.max(np.abs(scores), where=np.arange(len(scores)) != excluded, initial=0.0))


def log_grid(largest: float, depth: float) -> Floats:
    return largest * depth ** (np.arange(GRID_SIZE) / (GRID_SIZE - 1))


def own_path_length(r_squared: Floats) -> int:
    """Return where glmnet ends a path: from the fifth penalty on, once R^2 is 0.999 or stalls."""
    is_last = (r_squared > 0.999) | (np.diff(r_squared, prepend=0.0) < 1e-5 * r_squared)
    is_last[:4], is_last[-1] = False, True
    return int(is_last.argmax()) + 1


def one_standard_error_penalty(
    design: Floats, y: Floats, path: OwnPath, fold_of_row: Ints
) -> float:
    """The largest of the path's penalties within one standard error of the least held-out error."""
    folds, sizes = np.unique(fold_of_row, return_counts=True)
    errors = []
    for fold in folds:
        train = fold_of_row != fold
        fit = Lasso(design[train]).own_path(y[train])
        predictions = fit.coef @ design[~train].T + fit.intercept[:, None]
        errors.append(np.mean((y[~train] - fit.weights(path.penalties) @ predictions) ** 2, axis=1))
    mean = np.average(errors, axis=0, weights=sizes)
    se = np.sqrt(np.average((errors - mean) ** 2, axis=0, weights=sizes) / (len(folds) - 1))
    best = mean.argmin()
    return float(path.penalties[mean <= mean[best] + se[best]].max())

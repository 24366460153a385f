"""What the kernels are timed against. The tests use the same code as their reference."""

import numpy as np
from sklearn.linear_model import lasso_path

from ewsim.arrays import Floats, Ints
from ewsim.kernels.lanes import WIDTH, padded
from ewsim.kernels.sampler import LaneData, Proposals


def least_squares(design: Floats, y: Floats) -> tuple[Floats, float]:
    coef = np.asarray(np.linalg.lstsq(design, y, rcond=None)[0], float)
    residual = y - design @ coef
    return coef, float(residual @ residual)


def refitting_chain(
    design: Floats, y: Floats, start: Ints, alpha: float, proposals: Proposals, burn_in: int
) -> tuple[Floats, float]:
    """The mean coefficients and RSS of one Metropolis chain that refits at every step."""
    model, total, total_rss = start, np.zeros(design.shape[1]), 0.0
    coef, rss = least_squares(design[:, model], y)
    for step, (slot, column, allowance) in enumerate(zip(*proposals, strict=True)):
        if column not in model:
            trial = model.copy()
            trial[slot] = column
            trial_coef, trial_rss = least_squares(design[:, trial], y)
            if trial_rss - rss < alpha * allowance:
                model, coef, rss = trial, trial_coef, trial_rss
        if step >= burn_in:
            total[model] += coef
            total_rss += rss
    kept = len(proposals.slots) - burn_in
    return total / kept, total_rss / kept


def lane_problem(design: Floats, y: Floats) -> LaneData:
    """The same regression in every lane of the kernel."""
    n = len(y)
    columns, gram = np.pad(design.T, ((0, 0), (0, padded(n) - n))).copy(), design.T @ design
    norms, scores = (
        np.repeat(part[:, None], WIDTH, axis=1) for part in (np.diag(gram), y @ design)
    )
    rows, subset = np.ones((1, padded(n))), np.zeros(WIDTH, np.int64)
    return LaneData(columns, rows, gram[None], subset, norms, scores, np.full(WIDTH, y @ y))


def nodewise_errors_by_sklearn(
    design: Floats, pool: Ints, fold_of_row: Ints, penalties: Floats, tolerance: float
) -> Floats:
    """The held-out error at each penalty, over folds and pooled columns, by coordinate descent."""
    errors = []
    for fold in np.unique(fold_of_row):
        train = fold_of_row != fold
        centred = design - design[train].mean(axis=0)
        for column in pool:
            others = np.delete(centred / centred[train].std(axis=0), column, axis=1)
            coef = lasso_path(
                others[train],
                centred[train, column],
                alphas=penalties,
                tol=tolerance,
                max_iter=10**6,
            )[1]
            errors.append(
                np.mean((centred[~train, column, None] - others[~train] @ coef) ** 2, axis=0)
            )
    return np.mean(errors, axis=0)

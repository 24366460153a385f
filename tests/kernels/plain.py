"""The slow and obvious version of each kernel."""

import itertools

import numpy as np
from sklearn.linear_model import Lasso

from experiments.benchmarks.baselines import least_squares, refitting_chain

__all__ = ["enumerated", "refitting_chain", "scad_path", "scaled_lasso"]


def enumerated(design, y, size, alpha):
    """The exact fitted values, mean RSS and inclusion probabilities, over all models."""
    models = [list(model) for model in itertools.combinations(range(design.shape[1]), size)]
    fits = np.array([design[:, m] @ least_squares(design[:, m], y)[0] for m in models])
    rss = np.sum((y - fits) ** 2, axis=1)
    weights = np.exp(-(rss - rss.min()) / alpha)
    weights /= weights.sum()
    inclusion = np.bincount(np.ravel(models), np.repeat(weights, size))
    return weights @ fits, weights @ rss, inclusion


def scaled_lasso(design, y, unit_penalty):
    sigma = 5.0
    for _ in range(101):
        lasso = Lasso(unit_penalty * sigma, fit_intercept=False, tol=1e-13, max_iter=10**6)
        coef = lasso.fit(design, y).coef_
        sigma, previous = np.sqrt(np.mean((y - design @ coef) ** 2)), sigma
        if abs(sigma - previous) <= 1e-4:
            break
    return coef, sigma


def scad_path(design, y, penalties, tolerance):
    """Coordinate descent on the residual, ever-active columns first."""
    n, p = design.shape
    coef, active, path = np.zeros(p), [], [np.zeros(p)]

    def update(j, penalty):
        z = design[:, j] @ (y - design @ coef) / n + coef[j]
        if abs(z) <= 2 * penalty:
            new = np.sign(z) * max(abs(z) - penalty, 0)
        else:
            new = z if abs(z) > 3.7 * penalty else (2.7 * z - np.sign(z) * 3.7 * penalty) / 1.7
        move, coef[j] = abs(new - coef[j]), new
        return move

    for penalty in penalties[1:]:
        while True:
            while max([update(j, penalty) for j in sorted(active)], default=0) >= tolerance:
                pass
            entrants = [j for j in range(p) if j not in active and update(j, penalty)]
            if not entrants:
                break
            active += entrants
        path.append(coef.copy())
    return np.array(path)

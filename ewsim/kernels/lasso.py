"""What the methods read off a lasso path. Penalties always come in descending order."""

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels.homotopy import LassoPath, coefficient, cross_knot, descend, restart
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, as_lanes, combine_rows, lane_sum, splat


@kernel
def fill_coefficients(
    path: LassoPath, scores: Floats, excluded: int, penalties: Floats, out: Floats
) -> None:
    """Write the solution at each penalty into a row of `out`, which starts as zeros."""
    restart(path, scores, excluded)
    for k, penalty in enumerate(penalties):
        descend(path, penalty)
        for i in range(path.position[0].count):
            out[k, path.active[i]] = coefficient(path, i, penalty)


@kernel
def fill_knots(
    path: LassoPath, scores: Floats, mean_square: float, excluded: int, floor: float, out: Floats
) -> int:
    """Write (penalty, RSS / n, ||b||_1, active columns) at each knot down to `floor`.

    Returns the number of rows written.
    """
    restart(path, scores, excluded)
    at = path.position[0]
    for row in range(len(out)):
        penalty = max(at.next_penalty, floor)
        out[row, 0], out[row, 3] = penalty, at.count
        out[row, 1], out[row, 2] = _mean_square_and_norm(path, scores, mean_square, penalty)
        if penalty == floor:
            return row + 1
        cross_knot(path)
    return len(out)


@kernel
def add_nodewise_errors(
    path: LassoPath,
    columns: Ints,
    scores: Floats,
    scales: Floats,
    penalties: Floats,
    held_out: Floats,
    prediction: Floats,
    errors: Floats,
) -> None:
    """Regress each of `columns` on the others, and add its held-out sums of squared errors.

    The design is standardised, and `held_out` (p, padded rows) likewise; the response is the
    column times its scale. Row k of `scores` is the row of the Gram matrix for columns[k].
    """
    predicted, actual = as_lanes(prediction), as_lanes(held_out)
    for k, column in enumerate(columns):
        restart(path, scores[k], column)
        for index in range(len(penalties)):
            penalty = penalties[index] / scales[k]
            descend(path, penalty)
            count = path.position[0].count
            for i in range(count):
                path.cross[i] = coefficient(path, i, penalty)
            combine_rows(held_out, path.active, path.cross, count, prediction)
            squares = splat(0.0)
            for run in range(len(prediction) // WIDTH):
                residual = actual[column, run] - predicted[run]
                squares += residual * residual
            errors[index] += lane_sum(squares) * scales[k] ** 2


@kernel
def fill_training_gram(
    path: LassoPath, gram: Floats, removed: Floats, inverse_scales: Floats, weights: Floats
) -> None:
    """Set the path's Gram matrix to D (gram - removed'removed) D, for D = diag(inverse_scales)."""
    target, source, scaling = as_lanes(path.gram), as_lanes(gram), as_lanes(inverse_scales)
    for j in range(len(gram)):
        for i in range(len(removed)):
            weights[i] = removed[i, j]
        combine_rows(removed, path.all_rows, weights, len(removed), path.gram[j])
        for run in range(len(inverse_scales) // WIDTH):
            target[j, run] = (source[j, run] - target[j, run]) * (inverse_scales[j] * scaling[run])


@kernel
def fill_scaled_lasso(
    path: LassoPath, scores: Floats, mean_square: float, unit_penalty: float, out: Floats
) -> float:
    """Iterate sigma = sqrt(RSS(unit_penalty * sigma) / n) as R's scalreg does.

    Writes the last coefficients into `out`, which starts as zeros, and returns sigma.
    """
    restart(path, scores, -1)
    at, sigma, penalty = path.position[0], 5.0, 0.0
    for _ in range(101):
        previous, penalty = sigma, unit_penalty * sigma
        if penalty > at.penalty and at.knots > 0:
            restart(path, scores, -1)
        descend(path, penalty)
        sigma = np.sqrt(_mean_square_and_norm(path, scores, mean_square, penalty)[0])
        if abs(sigma - previous) <= 1e-4:
            break
    for i in range(at.count):
        out[path.active[i]] = coefficient(path, i, penalty)
    return sigma


@helper
def _mean_square_and_norm(
    path: LassoPath, scores: Floats, mean_square: float, penalty: float
) -> tuple[float, float]:
    """RSS / n and ||b||_1, using b'Gb = b'scores - penalty * ||b||_1 at a solution."""
    explained = norm = 0.0
    for i in range(path.position[0].count):
        coef = coefficient(path, i, penalty)
        explained += coef * scores[path.active[i]]
        norm += abs(coef)
    return max(mean_square - explained - penalty * norm, 0.0), norm

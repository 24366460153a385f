"""The exact lasso path, followed from knot to knot on a Gram matrix.

The problem is min ||y - Xb||^2 / (2n) + penalty * ||b||_1, given as G = X'X / n and
scores = X'y / n. Between two knots the active set is fixed and b is linear in the penalty
(Osborne, Presnell & Turlach, 2000; Efron, Hastie, Johnstone & Tibshirani, 2004).
"""

from typing import Any, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels import lanes
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, Lanes, as_lanes, combine_rows, padded, where

DEPENDENT = 1e-10  # a column with a smaller share of its norm outside the active span stays out
FRAGILE = 1e-5  # below this share, removing a column by a downdate would lose digits
KNOTS_PER_RANK = 50  # real paths have two or three; more than this is a cycle among ties

_POSITION = np.dtype(
    [
        ("count", np.int64),  # active columns
        ("knots", np.int64),  # crossed so far
        ("penalty", np.float64),  # at the last knot crossed
        ("next_penalty", np.float64),
        ("entering", np.int64),  # the column that enters at the next knot, or -1
        ("leaving", np.int64),  # else the position, among the active, of the one that leaves
    ]
)


class LassoPath(NamedTuple):
    """A design, and the workspace of one path at a time on it."""

    design: Floats  # (n, padded p); empty when `gram` is complete
    gram: Floats  # all of G, or room for the active columns' rows of it
    position: Any  # one _POSITION record
    active: Ints
    gram_row: Ints  # where each active column's row is in `gram`
    sign: Floats
    coef: Floats  # at the last knot
    direction: Floats  # the rise in coef as the penalty falls by 1
    inverse: Floats  # of the active block of G, zero outside it
    cross: Floats
    solved: Floats
    correlation: Floats  # X'(y - Xb) / n at the last knot
    slope: Floats  # its fall as the penalty falls by 1
    state: Floats  # of each column: one of the three below
    row_weights: Floats
    all_rows: Ints


_OUT, _FREE, _DEPENDENT = 0.0, 1.0, -1.0  # active or excluded; may enter; in the active span


def new_path(design: Floats, *, complete_gram: bool) -> LassoPath:
    """Prepare a design. Without `complete_gram`, memory grows with p and not with its square."""
    n, p = design.shape
    width, room = padded(p), padded(min(n, p) + 1)
    wide = lanes.aligned_zeros(n, width)
    wide[:, :p] = design
    gram = lanes.aligned_zeros(p if complete_gram else room, width)
    if complete_gram:
        np.matmul(design.T / n, wide, out=gram)
    return LassoPath._make(
        [wide[:0] if complete_gram else wide, gram, np.zeros(1, _POSITION)]
        + [np.zeros(room, np.int64), np.arange(room)]
        + [lanes.aligned_zeros(room) for _ in range(3)]
        + [lanes.aligned_zeros(room, room), lanes.aligned_zeros(room), lanes.aligned_zeros(room)]
        + [lanes.aligned_zeros(width) for _ in range(3)]
        + [np.zeros(n), np.arange(n + WIDTH)]
    )


@kernel
def restart(path: LassoPath, scores: Floats, excluded: int) -> None:
    """Go to the empty fit of a new response; column `excluded` (or none, if -1) never enters."""
    at = path.position[0]
    path.inverse[: at.count + 1] = 0.0
    at.count, at.knots, at.penalty = 0, 0, 0.0
    for j in range(len(scores)):
        path.correlation[j], path.state[j] = scores[j], _OUT if j == excluded else _FREE
        if j != excluded:
            at.penalty = max(at.penalty, abs(scores[j]))
    _find_next_knot(path)


@kernel
def cross_knot(path: LassoPath) -> None:
    """Move to the next knot, and change the active set there."""
    at = path.position[0]
    at.knots += 1
    if at.knots > KNOTS_PER_RANK * len(path.active):
        raise ArithmeticError("the lasso path cycles among tied columns")
    fall = at.penalty - at.next_penalty
    at.penalty = at.next_penalty
    for i in range(at.count):
        path.coef[i] += fall * path.direction[i]
    correlation, slope = as_lanes(path.correlation), as_lanes(path.slope)
    for run in range(len(path.slope) // WIDTH):
        correlation[run] -= fall * slope[run]
    if at.entering >= 0:
        _enter(path, at.entering)
    else:
        _leave(path, at.leaving)
    _find_next_knot(path)


@helper
def descend(path: LassoPath, penalty: float) -> None:
    """Cross every knot above `penalty`."""
    while path.position[0].next_penalty > penalty:
        cross_knot(path)


@helper
def coefficient(path: LassoPath, i: int, penalty: float) -> float:
    """The i-th active column's coefficient, at a penalty on the current segment."""
    return path.coef[i] + (path.position[0].penalty - penalty) * path.direction[i]


@helper
def _solve(path: LassoPath, right_side: Floats, out: Floats, count: int) -> None:
    combine_rows(
        path.inverse, path.all_rows, right_side, count, out[: (count // WIDTH + 1) * WIDTH]
    )


@helper
def _add_outer_product(path: LassoPath, weight: float, count: int) -> None:
    inverse, vector = as_lanes(path.inverse), as_lanes(path.solved)
    for i in range(count):
        scaled = weight * path.solved[i]
        for run in range((count - 1) // WIDTH + 1):
            inverse[i, run] += scaled * vector[run]


@kernel
def _extend_inverse(path: LassoPath, count: int) -> bool:
    """Border the inverse of `count` active columns with the next, unless it depends on them."""
    row = path.gram[path.gram_row[count]]
    norm = unexplained = row[path.active[count]]
    for i in range(count):
        path.cross[i] = row[path.active[i]]
    _solve(path, path.cross, path.solved, count)
    for i in range(count):
        unexplained -= path.cross[i] * path.solved[i]
    if unexplained < FRAGILE * norm:
        # Drift in the inverse could pass a dependent column; this makes its effect second-order.
        for i in range(count):
            misfit, other = -path.cross[i], path.gram[path.gram_row[i]]
            for j in range(count):
                misfit += other[path.active[j]] * path.solved[j]
            unexplained += path.solved[i] * misfit
    if unexplained <= DEPENDENT * norm:
        return False
    path.solved[count] = -1.0
    _add_outer_product(path, 1.0 / unexplained, count + 1)
    return True


@helper
def _enter(path: LassoPath, column: int) -> None:
    at, n = path.position[0], len(path.design)
    last = at.count
    if n == 0:
        path.gram_row[last] = column
    else:
        for i in range(n):
            path.row_weights[i] = path.design[i, column] / n
        combine_rows(
            path.design, path.all_rows, path.row_weights, n, path.gram[path.gram_row[last]]
        )
    path.active[last] = column
    if last + 1 < len(path.active) and _extend_inverse(path, last):
        path.sign[last], path.coef[last] = np.sign(path.correlation[column]), 0.0
        path.state[column] = _OUT
        at.count += 1
    else:
        path.state[column] = _DEPENDENT


@helper
def _leave(path: LassoPath, leaving: int) -> None:
    at, inverse = path.position[0], path.inverse
    column, pivot, last = path.active[leaving], inverse[leaving, leaving], at.count - 1
    is_fragile = pivot * path.gram[path.gram_row[leaving], column] > 1.0 / FRAGILE
    for run in range(last // WIDTH + 1):
        as_lanes(path.solved)[run] = as_lanes(inverse)[leaving, run]
    _add_outer_product(path, -1.0 / pivot, at.count)

    # The last active column takes the freed position.
    for i in range(last):
        inverse[leaving, i] = inverse[i, leaving] = inverse[last, last if i == leaving else i]
    for i in range(last + 1):
        inverse[last, i] = inverse[i, last] = 0.0
    path.gram_row[leaving], path.gram_row[last] = path.gram_row[last], path.gram_row[leaving]
    path.active[leaving], path.sign[leaving] = path.active[last], path.sign[last]
    path.coef[leaving] = path.coef[last]
    at.count = last

    if is_fragile:
        inverse[:] = 0.0
        for count in range(last):
            _extend_inverse(path, count)
    path.state[column] = _FREE
    state = as_lanes(path.state)
    for run in range(len(path.state) // WIDTH):  # the span shrank, so these may enter again
        state[run] = where(state[run] != _OUT, _FREE, _OUT)


@helper
def _fall_to_entry(correlation: Lanes, slope: Lanes, state: Lanes, penalty: float) -> Lanes:
    """How far the penalty falls before |correlation| reaches it."""
    # The correlation extended to penalty 0 tells which of the two bounds it runs into.
    side = where(correlation - penalty * slope > 0.0, 1.0, -1.0)
    closing_speed = 1.0 - side * slope
    can_enter = (state > _OUT) & (closing_speed > DEPENDENT)
    return where(can_enter, (penalty - side * correlation) / closing_speed, np.inf)


@kernel
def _find_next_knot(path: LassoPath) -> None:
    at = path.position[0]
    _solve(path, path.sign, path.direction, at.count)
    combine_rows(path.gram, path.gram_row, path.direction, at.count, path.slope)

    correlation = as_lanes(path.correlation)
    slope = as_lanes(path.slope)
    state = as_lanes(path.state)
    falls, runs = lanes.splat(np.inf), lanes.splat(0.0)
    for run in range(len(path.slope) // WIDTH):
        candidate = _fall_to_entry(correlation[run], slope[run], state[run], at.penalty)
        is_sooner = candidate < falls
        falls, runs = where(is_sooner, candidate, falls), where(is_sooner, run, runs)

    fall, entering = at.penalty, -1
    for lane in range(WIDTH):
        if falls[lane] < fall:
            fall, entering = falls[lane], int(runs[lane]) * WIDTH + lane
    for i in range(at.count):
        shrinking = -path.direction[i] * path.sign[i]
        if (shrinking > 0.0) & (path.coef[i] * path.sign[i] < fall * shrinking):
            fall, entering, at.leaving = path.coef[i] * path.sign[i] / shrinking, -1, i
    at.entering, at.next_penalty = entering, at.penalty - max(fall, 0.0)

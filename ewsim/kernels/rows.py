"""Linear combinations of a matrix's rows."""

from ewsim.arrays import Floats, Ints
from ewsim.kernels.jit import helper
from ewsim.kernels.lanes import WIDTH, as_lanes


@helper
def combine_rows(matrix: Floats, rows: Ints, weights: Floats, count: int, out: Floats) -> None:
    """out = weights[:count] @ matrix[rows[:count]]."""
    source, target, runs = as_lanes(matrix), as_lanes(out), len(out) // WIDTH
    for run in range(runs):
        target[run] = 0.0
    # Four rows at a time: each is read in order, and the sum goes to memory a quarter as often.
    for i in range(0, count - 3, 4):
        a, b, c, d = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        wa, wb, wc, wd = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        for run in range(runs):
            partial = target[run] + wa * source[a, run] + wb * source[b, run]
            target[run] = partial + wc * source[c, run] + wd * source[d, run]
    for i in range(count - count % 4, count):
        row, weight = rows[i], weights[i]
        for run in range(runs):
            target[run] += weight * source[row, run]

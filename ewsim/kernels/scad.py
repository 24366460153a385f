"""The SCAD path by coordinate descent, in the order that R's ncvreg takes.

The problem is not convex, so the order of the updates is part of the answer.
"""

import numpy as np

from ewsim.arrays import Floats
from ewsim.kernels.jit import helper, kernel

CONCAVITY = 3.7
MAX_SWEEPS = 10_000  # for the whole path, as in ncvreg


@kernel
def fill_scad_path(
    gram: Floats,
    correlation: Floats,
    penalties: Floats,
    tolerance: float,
    ever_active: Floats,
    out: Floats,
) -> int:
    """Write a row of `out` for each penalty; return how many converged within MAX_SWEEPS.

    `gram` has a unit diagonal. `correlation` starts as X'y / n and is kept at X'(y - Xb) / n.
    `ever_active` and `out` start as zeros, and the first penalty gives the empty fit.
    """
    sweeps = 0
    for k in range(1, len(penalties)):
        coef = out[k]
        for j in range(len(coef)):
            coef[j] = out[k - 1, j]
        has_grown = True
        while has_grown:
            largest_move = np.inf
            while largest_move >= tolerance:
                sweeps += 1
                if sweeps >= MAX_SWEEPS:
                    return k
                largest_move = 0.0
                for j in range(len(coef)):
                    if ever_active[j]:
                        move = _update(gram, correlation, coef, j, penalties[k])
                        largest_move = max(largest_move, move)
            has_grown = False
            for j in range(len(coef)):
                if not ever_active[j] and _update(gram, correlation, coef, j, penalties[k]) > 0.0:
                    ever_active[j], has_grown = 1.0, True
    return len(penalties)


@helper
def _update(gram: Floats, correlation: Floats, coef: Floats, j: int, penalty: float) -> float:
    """Minimise over coefficient j, and return how far it moved."""
    unpenalised = correlation[j] + coef[j]
    size = abs(unpenalised)
    if size <= 2.0 * penalty:
        size = max(size - penalty, 0.0)
    elif size <= CONCAVITY * penalty:
        size = ((CONCAVITY - 1.0) * size - CONCAVITY * penalty) / (CONCAVITY - 2.0)
    new = np.sign(unpenalised) * size
    move, coef[j] = new - coef[j], new
    for i in range(len(coef)):
        correlation[i] -= move * gram[j, i]
    return abs(move)

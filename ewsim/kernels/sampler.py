"""Metropolis sampling of least-squares models of a fixed size, eight chains at a time.

The chains share one stream of proposals and may differ in temperature, start and rows used.
Each keeps the swept cross-product matrix of its model m, of which only the lower triangle is
stored. Index 0 is the response, and 1..u are the model's slots:

    swept = | RSS   b'            |        b = (Z_m'Z_m)^-1 Z_m'y
            | b    -(Z_m'Z_m)^-1  |

Swapping one column for another changes it by two rank-one terms, at O(u^2) operations.
"""

from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels import lanes
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, Lanes, LaneView, aligned_zeros, as_lanes, where

# Both are shares of a column's squared norm that the model's other columns leave unexplained.
DEPENDENT = 1e-10  # below this the column adds nothing: it stays in the model, with coefficient 0
FRAGILE = 1e-5  # below this an update would lose digits, so every step refits instead
REFIT_EVERY = 512  # steps; keeps rounding from building up


class LaneData(NamedTuple):
    """The regression that each lane solves."""

    columns: Floats  # (p, n), with n padded by zeros to a multiple of WIDTH
    rows: Floats  # (subsets, n): 1 for the rows that a subset holds, else 0
    grams: Floats  # (subsets, p, p), or empty to take inner products as they are needed
    subset: Ints  # (WIDTH,): each lane's subset
    norms: Floats  # (p, WIDTH): z_j'z_j
    scores: Floats  # (p, WIDTH): z_j'y
    total: Floats  # (WIDTH,): y'y


class Proposals(NamedTuple):
    """At step t, put columns[t] in slots[t] if RSS rises by less than alpha * allowances[t]."""

    slots: Ints  # uniform on 0..u-1
    columns: Ints  # uniform; one that a chain already holds counts as a rejected move
    allowances: Floats  # standard exponential


class Averages(NamedTuple):
    """Means over the steps after burn-in, with one row a chain."""

    coef: Floats
    inclusion: Floats
    rss: Floats


class _Workspace(NamedTuple):
    model: Ints  # the column in each slot
    products: Floats  # the unswept cross-products, kept for refits
    swept: Floats
    trial_products: Floats
    trial_swept: Floats
    cross: Floats  # the candidate's inner products with the response and each slot
    leaving: Floats  # the two rank-one directions
    entering: Floats
    sums: Floats  # of swept[:, 0] over the steps not yet added to the averages
    summed_from: Ints
    masked: Floats  # the candidate with the rows outside a subset zeroed


def sample(
    data: LaneData, start: Ints, alpha: Floats, proposals: Proposals, burn_in: int
) -> Averages:
    """Average over models with weights exp(-RSS / alpha), from the models `start` (WIDTH, u)."""
    p, n = data.columns.shape
    size = start.shape[1] + 1
    model = aligned_zeros(size, WIDTH, dtype=np.int64)
    model[1:] = start.T
    work = _Workspace._make(
        [model]
        + [aligned_zeros(size, size, WIDTH) for _ in range(4)]
        + [aligned_zeros(size, WIDTH) for _ in range(4)]
        + [np.full(size, burn_in), np.zeros(n)]
    )
    totals = Averages(np.zeros((WIDTH, p)), np.zeros((WIDTH, p)), np.zeros(WIDTH))
    run_chains(data, np.ascontiguousarray(alpha, float), proposals, burn_in, work, totals)
    return Averages._make(total / (len(proposals.slots) - burn_in) for total in totals)


@kernel
def run_chains(
    data: LaneData,
    alpha: Floats,
    proposals: Proposals,
    burn_in: int,
    work: _Workspace,
    totals: Averages,
) -> None:
    size, steps = len(work.model), len(proposals.slots)
    model, sums, swept = as_lanes(work.model), as_lanes(work.sums), as_lanes(work.swept)
    products, cross = as_lanes(work.products), as_lanes(work.cross)
    _fill_products(data, work)
    fragile = False

    for step in range(steps):
        if step % REFIT_EVERY == 0:
            _refit(work.products, swept, work)
            fragile = _is_fragile(products, swept, size)
        slot, column = proposals.slots[step] + 1, proposals.columns[step]
        if step > burn_in:
            _add_to_totals(work, totals, slot, step)

        is_new = model[1] != column
        for i in range(2, size):
            is_new &= model[i] != column
        allowed_rise = where(is_new, as_lanes(alpha)[0] * proposals.allowances[step], -np.inf)
        norm = as_lanes(data.norms)[column]
        _take_inner_products(data, work, column)
        if len(data.grams) and step + 2 < steps:
            _prefetch_inner_products(data, work, proposals.columns, step)

        unexplained, rise = _prepare_swap(work, slot, norm)
        fragile |= lanes.any_lane(is_new & (unexplained <= FRAGILE * norm))
        if fragile:
            accept = _swap_by_refit(work, slot, norm, allowed_rise)
        else:
            accept = rise < allowed_rise
            _swap_by_update(work, slot, unexplained, accept)
        _replace_slot(products, cross, size, slot, norm, accept)
        model[slot] = where(accept, column, model[slot])
        fragile = fragile and _is_fragile(products, swept, size)

        if step >= burn_in:
            for i in range(size):
                sums[i] += swept[i, 0]

    for slot in range(1, size):
        _add_to_totals(work, totals, slot, steps)
    as_lanes(totals.rss)[0] = sums[0]


@helper
def _fill_products(data: LaneData, work: _Workspace) -> None:
    for lane in range(WIDTH):
        rows = data.rows[data.subset[lane]]
        work.products[0, 0, lane] = data.total[lane]
        for i in range(1, len(work.model)):
            column = work.model[i, lane]
            work.products[i, 0, lane] = data.scores[column, lane]
            _mask(data.columns[column], rows, work.masked)
            for j in range(1, i + 1):
                work.products[i, j, lane] = _dot(data.columns[work.model[j, lane]], work.masked)


@helper
def _take_inner_products(data: LaneData, work: _Workspace, column: int) -> None:
    as_lanes(work.cross)[0] = as_lanes(data.scores)[column]
    for lane in range(WIDTH):
        subset = data.subset[lane]
        if len(data.grams):
            known = data.grams[subset, column]
            for i in range(1, len(work.model)):
                work.cross[i, lane] = known[np.uint64(work.model[i, lane])]
        else:
            # Neighbouring lanes often have the same rows, and many columns in common.
            has_same_rows = lane > 0 and subset == data.subset[lane - 1]
            if not has_same_rows:
                _mask(data.columns[column], data.rows[subset], work.masked)
            for i in range(1, len(work.model)):
                held = work.model[i, lane]
                if has_same_rows and held == work.model[i, lane - 1]:
                    work.cross[i, lane] = work.cross[i, lane - 1]
                else:
                    work.cross[i, lane] = _dot(data.columns[held], work.masked)


@helper
def _prefetch_inner_products(data: LaneData, work: _Workspace, columns: Ints, step: int) -> None:
    """Request all that the step after next may read: the Gram matrices outgrow the cache."""
    for lane in range(WIDTH):
        known = data.grams[data.subset[lane], columns[step + 2]]
        lanes.prefetch(known, columns[step])
        lanes.prefetch(known, columns[step + 1])
        for i in range(1, len(work.model)):
            lanes.prefetch(known, work.model[i, lane])


@helper
def _mask(column: Floats, rows: Floats, masked: Floats) -> None:
    for i in range(len(column)):
        masked[i] = column[i] * rows[i]


@helper
def _dot(first: Floats, second: Floats) -> float:
    """Inner product of two vectors whose length is a positive multiple of WIDTH."""
    left, right = as_lanes(first), as_lanes(second)
    sums = left[0] * right[0]
    for run in range(1, len(first) // WIDTH):
        sums += left[run] * right[run]
    return lanes.lane_sum(sums)


@helper
def _regress_candidate(swept: LaneView, cross: LaneView, entering: LaneView, size: int) -> None:
    """Set entering[1:] to its coefficients on the model, and entering[0] to z'(y - Z_m b)."""
    entering[0] = cross[0]
    for i in range(1, size):
        product = cross[i]
        entering[0] -= swept[i, 0] * product
        coefficient = 0.0 - swept[i, i] * product
        for j in range(1, i):
            entry = swept[i, j]
            coefficient -= entry * cross[j]
            entering[j] -= entry * product
        entering[i] = coefficient


@helper
def _prepare_swap(work: _Workspace, slot: int, norm: Lanes) -> tuple[Lanes, Lanes]:
    """Return the candidate's squared distance from the other slots' span, and the rise in RSS."""
    size, swept, cross = len(work.model), as_lanes(work.swept), as_lanes(work.cross)
    leaving, entering = as_lanes(work.leaving), as_lanes(work.entering)
    _regress_candidate(swept, cross, entering, size)
    pivot = swept[slot, slot]
    share = entering[slot] / pivot
    for i in range(size):
        leaving[i] = swept[max(i, slot), min(i, slot)]
        entering[i] -= share * leaving[i]
    entering[slot] = 0.0
    unexplained = norm
    for i in range(1, size):
        unexplained -= cross[i] * entering[i]
    entering[slot] = -1.0
    lost, gained = leaving[0] * leaving[0] / pivot, entering[0] * entering[0] / unexplained
    return unexplained, 0.0 - lost - gained


@helper
def _swap_by_update(work: _Workspace, slot: int, unexplained: Lanes, accept: Lanes) -> None:
    swept, leaving, entering = as_lanes(work.swept), as_lanes(work.leaving), as_lanes(work.entering)
    out_weight = where(accept, 1.0 / leaving[slot], 0.0)
    in_weight = where(accept, 1.0 / unexplained, 0.0)
    # The slot's row would cancel only up to rounding, in the units of the column that leaves.
    leaving[slot] = 0.0
    for i in range(len(work.model)):
        entry = max(i, slot), min(i, slot)
        swept[entry] = where(accept, 0.0, swept[entry])
    for i in range(len(work.model)):
        out_row, in_row = out_weight * leaving[i], in_weight * entering[i]
        for j in range(i + 1):
            swept[i, j] = swept[i, j] - out_row * leaving[j] - in_row * entering[j]


@helper
def _swap_by_refit(work: _Workspace, slot: int, norm: Lanes, allowed_rise: Lanes) -> Lanes:
    """Decide the move from a fit made afresh, and return where it is accepted."""
    size, products, swept = len(work.model), as_lanes(work.products), as_lanes(work.swept)
    trial_products, trial_swept = as_lanes(work.trial_products), as_lanes(work.trial_swept)
    for i in range(size):
        for j in range(i + 1):
            trial_products[i, j] = products[i, j]
    is_new = allowed_rise > -np.inf
    _replace_slot(trial_products, as_lanes(work.cross), size, slot, norm, is_new)
    _refit(work.trial_products, trial_swept, work)
    accept = trial_swept[0, 0] - swept[0, 0] < allowed_rise
    for i in range(size):
        for j in range(i + 1):
            swept[i, j] = where(accept, trial_swept[i, j], swept[i, j])
    return accept


@helper
def _refit(products: Floats, swept: LaneView, work: _Workspace) -> None:
    """Sweep the slots in one by one, skipping each that depends on those before it."""
    entering = as_lanes(work.entering)
    swept[0, 0] = as_lanes(products)[0]
    for slot in range(1, len(work.model)):
        cross = as_lanes(products[slot])
        _regress_candidate(swept, cross, entering, slot)
        unexplained = cross[slot]
        for i in range(1, slot):
            unexplained -= cross[i] * entering[i]
        weight = where(unexplained > DEPENDENT * cross[slot], 1.0 / unexplained, 0.0)
        entering[slot] = -1.0
        for j in range(slot + 1):
            swept[slot, j] = 0.0
        for i in range(slot + 1):
            row = weight * entering[i]
            for j in range(i + 1):
                swept[i, j] -= row * entering[j]


@helper
def _is_fragile(products: LaneView, swept: LaneView, size: int) -> bool:
    for slot in range(1, size):
        inflation = 0.0 - swept[slot, slot] * products[slot, slot]  # 0 if skipped, else >= 1
        if lanes.any_lane((inflation < 0.5) | (inflation > 1.0 / FRAGILE)):
            return True
    return False


@helper
def _replace_slot(
    products: LaneView, cross: LaneView, size: int, slot: int, norm: Lanes, chosen: Lanes
) -> None:
    cross[slot] = norm
    for i in range(size):
        entry = max(i, slot), min(i, slot)
        products[entry] = where(chosen, cross[i], products[entry])


@helper
def _add_to_totals(work: _Workspace, totals: Averages, slot: int, step: int) -> None:
    """Credit a slot's running sum to the column that holds it, before that column can leave."""
    held_for = step - work.summed_from[slot]
    for lane in range(WIDTH):
        column = np.uint64(work.model[slot, lane])
        totals.coef[lane, column] += work.sums[slot, lane]
        totals.inclusion[lane, column] += held_for
    as_lanes(work.sums)[slot] = 0.0
    work.summed_from[slot] = step

"""One chain of `sampler`, with the lanes running along its model's slots.

A lone chain would leave seven of that kernel's eight lanes idle. This one makes the same moves. It
needs a Gram matrix, keeps all of the swept matrix, and gives up near a singular model.
"""

from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels import lanes
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, as_lanes, lane_sum, splat, where
from ewsim.kernels.sampler import FRAGILE, REFIT_EVERY, Averages, Proposals


class _Chain(NamedTuple):
    gram: Floats
    scores: Floats  # Z'y
    model: Ints  # the column in each slot, from 1
    is_held: Floats  # for each column
    swept: Floats
    cross: Floats
    leaving: Floats
    entering: Floats
    sums: Floats  # of swept[0] over the steps not yet added to the averages
    summed_from: Ints
    slots: Ints  # 0, 1, 2, ...


def sample_alone(
    gram: Floats,
    scores: Floats,
    total: float,
    start: Ints,
    alpha: float,
    proposals: Proposals,
    burn_in: int,
) -> Averages | None:
    """Run one chain, or return None if it meets a nearly singular model. `total` is y'y."""
    p, size = len(gram), len(start) + 1
    chain = _Chain._make(
        [gram, scores, np.r_[0, start], np.bincount(start, minlength=p).astype(float)]
        + [lanes.aligned_zeros(size, lanes.padded(size))]
        + [lanes.aligned_zeros(lanes.padded(size)) for _ in range(4)]
        + [np.full(size, burn_in), np.arange(lanes.padded(size))]
    )
    totals = Averages(np.zeros((1, p)), np.zeros((1, p)), np.zeros(1))
    if not run_chain(chain, float(total), float(alpha), proposals, burn_in, totals):
        return None
    return Averages._make(each / (len(proposals.slots) - burn_in) for each in totals)


@kernel
def run_chain(
    chain: _Chain, total: float, alpha: float, proposals: Proposals, burn_in: int, totals: Averages
) -> bool:
    size, steps, runs = len(chain.model), len(proposals.slots), len(chain.sums) // WIDTH
    swept, sums = as_lanes(chain.swept), as_lanes(chain.sums)
    for step in range(steps):
        if step % REFIT_EVERY == 0 and not _refit(chain, total):
            return False
        slot, column = proposals.slots[step] + 1, proposals.columns[step]
        coming = chain.gram[proposals.columns[min(step + 2, steps - 1)]]
        for i in range(1, size):
            lanes.prefetch(coming, chain.model[i])

        if not chain.is_held[column]:
            unexplained = _regress(chain, column, size)
            pivot, old_coef = chain.swept[slot, slot], chain.swept[slot, 0]
            share = chain.entering[slot] / pivot
            unexplained -= share * chain.entering[slot]
            if unexplained <= FRAGILE * chain.gram[column, column]:
                return False
            score = chain.entering[0] - share * old_coef
            rise = -old_coef * old_coef / pivot - score * score / unexplained
            if rise < alpha * proposals.allowances[step]:
                _add_to_totals(chain, totals, slot, max(step, burn_in))
                _swap(chain, slot, column, share, unexplained)

        if step >= burn_in:
            for run in range(runs):
                sums[run] += swept[0, run]

    for slot in range(1, size):
        _add_to_totals(chain, totals, slot, steps)
    totals.rss[0] = chain.sums[0]
    return True


@helper
def _regress(chain: _Chain, column: int, size: int) -> float:
    """As `sampler._regress_candidate`, on the slots before `size`. Returns what is unexplained."""
    swept, cross, entering = as_lanes(chain.swept), as_lanes(chain.cross), as_lanes(chain.entering)
    products = chain.gram[column]
    for i in range(1, size):
        chain.cross[i] = products[np.uint64(chain.model[i])]
    explained = splat(0.0)
    for run in range(len(chain.cross) // WIDTH):
        even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits for the other
        for i in range(1, size - 1, 2):
            odd -= chain.cross[i] * swept[i, run]
            even -= chain.cross[i + 1] * swept[i + 1, run]
        if size % 2 == 0:
            odd -= chain.cross[size - 1] * swept[size - 1, run]
        entering[run] = even + odd
        explained += cross[run] * entering[run]
    chain.entering[0] += chain.scores[column]
    return products[column] - lane_sum(explained)


@helper
def _swap(chain: _Chain, slot: int, column: int, share: float, unexplained: float) -> None:
    swept = as_lanes(chain.swept)
    leaving = as_lanes(chain.leaving)
    entering = as_lanes(chain.entering)
    out_weight, in_weight = 1.0 / chain.swept[slot, slot], 1.0 / unexplained
    for run in range(len(chain.cross) // WIDTH):
        # The slot's row and column are cleared exactly: see `sampler._swap_by_update`.
        is_other = as_lanes(chain.slots)[run] != slot
        leaving[run] = where(is_other, swept[slot, run], 0.0)
        entering[run] = where(is_other, entering[run] - share * leaving[run], -1.0)
        swept[slot, run] = 0.0
    for run in range(len(chain.cross) // WIDTH):
        is_other = as_lanes(chain.slots)[run] != slot
        going, coming = out_weight * leaving[run], in_weight * entering[run]
        for i in range(len(chain.model)):
            kept = where(is_other, swept[i, run], 0.0)
            swept[i, run] = kept - chain.leaving[i] * going - chain.entering[i] * coming
    chain.is_held[chain.model[slot]], chain.is_held[column] = 0.0, 1.0
    chain.model[slot] = column


@helper
def _refit(chain: _Chain, total: float) -> bool:
    swept, entering = as_lanes(chain.swept), as_lanes(chain.entering)
    chain.swept[:] = 0.0
    chain.swept[0, 0] = total
    for slot in range(1, len(chain.model)):
        column = chain.model[slot]
        unexplained = _regress(chain, column, slot)
        if unexplained <= FRAGILE * chain.gram[column, column]:
            return False
        chain.entering[slot] = -1.0
        for i in range(slot + 1):
            weight = chain.entering[i] / unexplained
            for run in range(len(chain.cross) // WIDTH):
                swept[i, run] -= weight * entering[run]
    return True


@helper
def _add_to_totals(chain: _Chain, totals: Averages, slot: int, step: int) -> None:
    totals.coef[0, chain.model[slot]] += chain.sums[slot]
    totals.inclusion[0, chain.model[slot]] += step - chain.summed_from[slot]
    chain.sums[slot], chain.summed_from[slot] = 0.0, step

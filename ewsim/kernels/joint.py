"""Metropolis sampling of one set of columns for several responses at once.

With E_m the cross-products of the responses' residuals on the set m, its weight is

    exp(-sum(costs[:|m|]) - sum(surcharges[m])) * det(E_m + diag(ridge))^-power.

A sweep proposes to add or drop each column in turn. The chain keeps what its set leaves of every
column's norm and of its products with the responses. So a proposal costs O(d^2) for d responses,
and only an accepted one costs O(p |m|).
"""

import math
from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, aligned_zeros, as_lanes, combine_rows, padded

DEPENDENT = 1e-6  # a column with a smaller share of its squared norm outside the set stays out
LARGEST_GRAM = 2048  # columns; with far more columns than rows, few of its rows are ever read
REFIT_EVERY = 16  # sweeps; keeps rounding from building up


class JointTarget(NamedTuple):
    """The distribution to sample. Columns have length 1 or 0, and responses are orthonormal."""

    matrix: Floats  # (n, padded p + d): the columns, and then the responses
    gram: Floats  # of those, or empty to take its rows as they are needed
    norms: Floats  # (padded p + d,): squared
    products: Floats  # (d, padded p + d): the responses' rows of the Gram matrix
    costs: Floats  # of each further column; their number is the largest size
    surcharges: Floats  # (p,)
    power: float
    ridge: Floats  # (d,)


class JointChain(NamedTuple):
    size: Ints  # one number
    members: Ints
    position: Ints  # of each column among the members, or -1
    rows: Floats  # the members' rows of the Gram matrix, if that is not complete
    row_of: Ints  # where each member's is, there or in the complete one
    inverse: Floats  # of the members' Gram matrix
    coef: Floats  # (members, d)
    norms: Floats  # as in JointTarget, of the residuals on the members
    products: Floats
    precision: Floats  # (E_m + diag(ridge))^-1
    direction: Floats  # of a change, by its products with every column
    weights: Floats
    change: Floats  # d numbers: what it does to the responses
    solved: Floats
    counting: Ints  # 0, 1, 2, ...


def new_target(
    columns: Floats,
    responses: Floats,
    costs: Floats,
    surcharges: Floats,
    power: float,
    ridge: Floats,
) -> JointTarget:
    (n, p), d = columns.shape, responses.shape[1]
    matrix = aligned_zeros(n, padded(p + d))
    matrix[:, :p], matrix[:, p : p + d] = columns, responses
    width = matrix.shape[1]
    gram = aligned_zeros(width if p <= min(LARGEST_GRAM, 2 * n) else 0, width)
    if len(gram):
        np.matmul(matrix.T, matrix, out=gram)
    norms = np.einsum("ij,ij->j", matrix, matrix)
    return JointTarget(
        matrix, gram, norms, responses.T @ matrix, costs, surcharges, float(power), ridge
    )


def _new_chain(target: JointTarget) -> JointChain:
    """Start a chain at the empty set."""
    (n, width), d, room = target.matrix.shape, len(target.products), len(target.costs) + 1
    return JointChain(
        np.zeros(1, np.int64),
        np.zeros(room, np.int64),
        np.full(len(target.surcharges), -1),
        aligned_zeros(0 if len(target.gram) else room, width),
        np.arange(room),
        np.zeros((room, room)),
        np.zeros((room, d)),
        aligned_zeros(width),
        aligned_zeros(d, width),
        np.zeros((d, d)),
        aligned_zeros(width),
        np.zeros(max(n, room)),
        np.zeros(d),
        np.zeros(d),
        np.arange(n),
    )


def sample(target: JointTarget, sweeps: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return the set after each sweep, as its members padded with -1, and its E_m."""
    chain, p, d = _new_chain(target), len(target.surcharges), len(target.products)
    sets, cross_products = np.full((sweeps, len(target.costs)), -1), np.empty((sweeps, d, d))
    for begin in range(0, sweeps, REFIT_EVERY):
        part = slice(begin, begin + REFIT_EVERY)
        allowances = rng.standard_exponential((len(sets[part]), p))
        run_sweeps(target, chain, allowances, sets[part], cross_products[part])
    return sets, cross_products


@kernel
def run_sweeps(
    target: JointTarget, chain: JointChain, allowances: Floats, sets: Ints, cross_products: Floats
) -> None:
    """Run the sweeps, making each move that lowers the log weight by less than its allowance."""
    p, d = len(chain.position), len(chain.change)
    _refit(target, chain)
    for sweep in range(len(allowances)):
        for column in range(p):
            size = chain.size[0]
            position = chain.position[column]
            allowance = allowances[sweep, column]
            surcharge = target.surcharges[column]
            if position >= 0:
                for k in range(d):
                    chain.change[k] = chain.coef[position, k]
                growth = _quadratic_form(chain) / chain.inverse[position, position]
                if (
                    target.power * math.log1p(growth) - target.costs[size - 1] - surcharge
                    < allowance
                ):
                    _drop(target, chain, position)
            elif size < len(target.costs) and chain.norms[column] > DEPENDENT:
                for k in range(d):
                    chain.change[k] = chain.products[k, column]
                explained, norm = _quadratic_form(chain), chain.norms[column]
                needed = (target.costs[size] + surcharge - allowance) / target.power
                # -log(1 - x) < x / (1 - x), so nearly every proposal fails with no logarithm.
                if explained > needed * (norm - explained) and (
                    explained >= norm or -math.log1p(-explained / norm) > needed
                ):
                    _add(target, chain, column)
        for i in range(chain.size[0]):
            sets[sweep, i] = chain.members[i]
        for k in range(d):
            for m in range(d):
                cross_products[sweep, k, m] = chain.products[k, p + m]


@helper
def _quadratic_form(chain: JointChain) -> float:
    """change' precision change, leaving precision @ change in `solved`."""
    total = 0.0
    for k in range(len(chain.change)):
        solved = 0.0
        for m in range(len(chain.change)):
            solved += chain.precision[k, m] * chain.change[m]
        chain.solved[k] = solved
        total += solved * chain.change[k]
    return total


@helper
def _refit(target: JointTarget, chain: JointChain) -> None:
    size, chain.size[0] = chain.size[0], 0
    for j in range(len(chain.norms)):
        chain.norms[j] = target.norms[j]
    chain.precision[:] = 0.0
    for k in range(len(chain.change)):
        chain.precision[k, k] = 1.0 / (1.0 + target.ridge[k])
        for j in range(len(chain.norms)):
            chain.products[k, j] = target.products[k, j]
    for i in range(size):
        _sweep_in(target, chain, chain.members[i])


@helper
def _add(target: JointTarget, chain: JointChain, column: int) -> None:
    size, n = chain.size[0], len(target.matrix)
    if len(target.gram):
        chain.row_of[size] = column
    else:
        for i in range(n):
            chain.weights[i] = target.matrix[i, column]
        combine_rows(
            target.matrix, chain.counting, chain.weights, n, chain.rows[chain.row_of[size]]
        )
    chain.members[size], chain.position[column] = column, size
    _sweep_in(target, chain, column)


@kernel
def _sweep_in(target: JointTarget, chain: JointChain, column: int) -> None:
    """Take the next member out of all residuals. Its row of the Gram matrix is in place."""
    size, p = chain.size[0], len(chain.position)
    rows = target.gram if len(target.gram) else chain.rows
    own, weights = rows[chain.row_of[size]], chain.weights
    for i in range(size):
        weights[i] = 0.0
        for j in range(size):
            weights[i] -= chain.inverse[i, j] * own[chain.members[j]]
        chain.inverse[size, i] = chain.inverse[i, size] = 0.0
    weights[size], chain.inverse[size, size] = 1.0, 0.0
    combine_rows(rows, chain.row_of, weights, size + 1, chain.direction)
    for k in range(len(chain.change)):
        chain.change[k], chain.coef[size, k] = chain.direction[p + k], 0.0
    chain.size[0] = size + 1
    _apply(chain, 1.0 / chain.direction[column])


@kernel
def _drop(target: JointTarget, chain: JointChain, position: int) -> None:
    last = chain.size[0] - 1
    rows = target.gram if len(target.gram) else chain.rows
    for i in range(last + 1):
        chain.weights[i] = chain.inverse[position, i]
    combine_rows(rows, chain.row_of, chain.weights, last + 1, chain.direction)
    _apply(chain, -1.0 / chain.weights[position])

    # The last member takes the freed position.
    for i in range(last):
        moved = chain.inverse[last, last if i == position else i]
        chain.inverse[position, i] = chain.inverse[i, position] = moved
    for k in range(len(chain.change)):
        chain.coef[position, k] = chain.coef[last, k]
    chain.position[chain.members[last]] = position
    chain.position[chain.members[position]] = -1
    chain.members[position] = chain.members[last]
    chain.row_of[position], chain.row_of[last] = chain.row_of[last], chain.row_of[position]
    chain.size[0] = last


@helper
def _apply(chain: JointChain, scale: float) -> None:
    """The projection on the members gains scale * v v', where v = members @ weights."""
    d, size = len(chain.change), chain.size[0]
    direction = as_lanes(chain.direction)
    norms = as_lanes(chain.norms)
    products = as_lanes(chain.products)
    for run in range(len(chain.norms) // WIDTH):
        scaled = scale * direction[run]
        norms[run] -= scaled * direction[run]
        for k in range(d):
            products[k, run] -= chain.change[k] * scaled
    for i in range(size):
        weight = scale * chain.weights[i]
        for j in range(size):
            chain.inverse[i, j] += weight * chain.weights[j]
        for k in range(d):
            chain.coef[i, k] += weight * chain.change[k]
    weight = scale / (1.0 - scale * _quadratic_form(chain))
    for k in range(d):
        for m in range(d):
            chain.precision[k, m] += weight * chain.solved[k] * chain.solved[m]

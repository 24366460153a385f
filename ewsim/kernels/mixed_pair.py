"""Sampling the model of `mixed` for two responses at once, in the eigenbasis.

    y_i = (Z'b)_i + r_i,      (B r_i)_c independent N(0, 1 / w_ci),      c = 0, 1

Each column's pair of effects b_j is 0, or else N(0, L). The matrix B unmixes the pair of residuals
into two components, each of which takes its weights w from a list. A sweep proposes to add or drop
each column, draws L, draws the two weights together with a rotation of B, and then draws each row
of B given the other (Waggoner & Zha, 2003). B has the invariant prior |det B|^-2.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, aligned_zeros, as_lanes, lane_sum, splat, widened
from ewsim.kernels.mixed import BLOCK_VALUES

ANGLES = 12  # of the rotations, over half a turn; a quarter turn swaps the components
SLAB_DOF = 3  # of L's inverse Wishart prior
NEGLIGIBLE = -25.0  # a log weight, relative to the largest
Symmetric = tuple[float, float, float]  # the entries 00, 01 and 11 of a 2 x 2 matrix


class PairModel(NamedTuple):
    """The data in the eigenbasis, padded to whole lanes, and the priors."""

    columns: Any  # (p, rank), in single precision
    responses: Floats  # (2, rank)
    rest: Floats  # (2, 2): their cross-products along the eigenvalues that are 0
    dof: int  # the number of all eigenvalues
    weights: Floats  # (options, rank), each row with the geometric mean 1 over all eigenvalues
    noise_weights: Floats  # (options,): those along an eigenvalue of 0, where there is only noise
    log_priors: Floats  # (options,)
    size_costs: Floats  # minus the log prior odds of one more column, at each size that allows one
    slab_scale: float  # L's prior has this times the identity as its scale matrix


class PairSweeps(NamedTuple):
    """The state after each sweep."""

    slope: Floats  # of the second response's noise on the first's
    slope_variance: Floats  # that it would have, were those noises known
    size: Floats
    error_share: Floats  # the mean share of a noise that is left in its expected value
    errors: Floats  # (sweeps, 2, rank): those expected values
    held: Any  # (sweeps, p): whether each column has a large effect


class _PairChain(NamedTuple):
    coef: Floats  # (p, 2)
    residual: Floats  # (2, rank)
    weighted: Floats  # (2, rank): the components times their weights
    unmix: Floats  # B
    slab: Floats  # the inverse of L
    options: Ints  # of the two components
    size: Ints  # one number
    squares: Floats  # (options, 3): the residuals' weighted cross-products
    chances: Floats  # (ANGLES, options + 1), with the log of their sum last


class _PairRandomness(NamedTuple):
    """With a row for each sweep."""

    allowances: Floats  # a move is made if the log posterior falls by less
    normals: Floats  # for the effects
    slab_normals: Floats
    uniforms: Floats  # for the angle and the two options
    chi_squares: Floats  # for the rows of B
    row_normals: Floats


def sample(model: PairModel, sweeps: int, rng: np.random.Generator) -> Iterator[PairSweeps]:
    """Run one chain from the model with small effects only, and yield its sweeps in blocks."""
    (p, width), options, most = model.columns.shape, len(model.weights), len(model.size_costs)
    chain = _PairChain(
        coef=np.zeros((p, 2)),
        residual=aligned_zeros(2, width),
        weighted=aligned_zeros(2, width),
        unmix=np.eye(2),
        slab=np.eye(2) / model.slab_scale,
        options=np.full(2, np.argmax(model.log_priors[1:]) + 1),
        size=np.zeros(1, np.int64),
        squares=np.empty((options, 3)),
        chances=np.empty((ANGLES, options + 1)),
    )
    chain.residual[:] = model.responses
    size = max(BLOCK_VALUES // max(p, 2 * width), 1)
    for begin in range(0, sweeps, size):
        count = min(size, sweeps - begin)
        randomness = _PairRandomness(
            rng.standard_exponential((count, p)),
            rng.standard_normal((count, most, 2)),
            rng.standard_normal((count, most + SLAB_DOF, 2)),
            rng.random((count, 3)),
            rng.chisquare(model.dof - 1, (count, 2)),
            rng.standard_normal((count, 2)),
        )
        block = PairSweeps._make(
            [*np.empty((4, count)), np.empty((count, 2, width)), np.empty((count, p), bool)]
        )
        run_pair_sweeps(model, chain, randomness, block)
        yield block


@kernel
def run_pair_sweeps(
    model: PairModel, chain: _PairChain, randomness: _PairRandomness, out: PairSweeps
) -> None:
    """Run a sweep for each row of the randomness, and write the state after it to `out`."""
    for sweep in range(len(out.slope)):
        _update_columns(model, chain, randomness.allowances[sweep], randomness.normals[sweep])
        _update_slab(model, chain, randomness.slab_normals[sweep])
        _sum_squares(model, chain)
        _rotate(model, chain, randomness.uniforms[sweep])
        for row in range(2):
            _update_row(
                chain, row, randomness.chi_squares[sweep, row], randomness.row_normals[sweep, row]
            )
        _record(model, chain, out, sweep)


@helper
def _update_columns(
    model: PairModel, chain: _PairChain, allowances: Floats, normals: Floats
) -> None:
    """Work in the two components, whose errors are independent."""
    b, (a00, a01, a10, a11) = chain.unmix, _mixing(chain)
    slab = chain.slab[0, 0], chain.slab[0, 1], chain.slab[1, 1]
    p00, p01, p11 = _transformed(a00, a10, a01, a11, slab)  # the effects' prior precision
    columns, weights = as_lanes(model.columns), as_lanes(model.weights)
    residual, weighted = as_lanes(chain.residual), as_lanes(chain.weighted)
    first, second, runs = chain.options[0], chain.options[1], chain.residual.shape[1] // WIDTH
    for run in range(runs):
        r0, r1 = residual[0, run], residual[1, run]
        weighted[0, run] = weights[first, run] * (r0 * b[0, 0] + r1 * b[0, 1])
        weighted[1, run] = weights[second, run] * (r0 * b[1, 0] + r1 * b[1, 1])
    size, drawn = chain.size[0], 0
    for j in range(len(chain.coef)):
        was_in = chain.coef[j, 0] != 0
        others = size - was_in
        if others == len(model.size_costs):
            continue
        norms0, norms1, scores0, scores1 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for run in range(runs):
            values = widened(columns[j, run])
            squares = values * values
            norms0 += squares * weights[first, run]
            norms1 += squares * weights[second, run]
            scores0 += values * weighted[0, run]
            scores1 += values * weighted[1, run]
        norm0 = lane_sum(norms0)
        norm1 = lane_sum(norms1)
        c0 = lane_sum(scores0)
        c1 = lane_sum(scores1)
        old0 = old1 = 0.0
        if was_in:
            old0 = b[0, 0] * chain.coef[j, 0] + b[0, 1] * chain.coef[j, 1]
            old1 = b[1, 0] * chain.coef[j, 0] + b[1, 1] * chain.coef[j, 1]
            c0, c1 = c0 + norm0 * old0, c1 + norm1 * old1
        q00, q11, cost = norm0 + p00, norm1 + p11, model.size_costs[others]
        det, fit = q00 * q11 - p01 * p01, q11 * c0 * c0 - 2 * p01 * c0 * c1 + q00 * c1 * c1
        # Most columns stay out by this bound, which needs no logarithm and no division.
        if not was_in and fit < 2 * det * (cost - allowances[j]):
            continue
        log_odds = (fit / det - math.log(det / (p00 * p11 - p01 * p01))) / 2 - cost
        new0 = new1 = 0.0
        if log_odds > (allowances[j] if was_in else -allowances[j]):
            new1 = (q00 * c1 - p01 * c0) / det + normals[drawn, 1] * math.sqrt(q00 / det)
            new0 = (c0 - p01 * new1) / q00 + normals[drawn, 0] / math.sqrt(q00)
            drawn += 1
        elif not was_in:
            continue
        effect0, effect1 = a00 * new0 + a01 * new1, a10 * new0 + a11 * new1
        for run in range(runs):
            values = widened(columns[j, run])
            weighted[0, run] = weighted[0, run] - values * weights[first, run] * (new0 - old0)
            weighted[1, run] = weighted[1, run] - values * weights[second, run] * (new1 - old1)
            residual[0, run] = residual[0, run] - values * (effect0 - chain.coef[j, 0])
            residual[1, run] = residual[1, run] - values * (effect1 - chain.coef[j, 1])
        chain.coef[j, 0], chain.coef[j, 1], size = effect0, effect1, others + (effect0 != 0)
    chain.size[0] = size


@helper
def _mixing(chain: _PairChain) -> tuple[float, float, float, float]:
    """Return the inverse of B, row by row."""
    b = chain.unmix
    det = b[0, 0] * b[1, 1] - b[0, 1] * b[1, 0]
    return b[1, 1] / det, -b[0, 1] / det, -b[1, 0] / det, b[0, 0] / det


@helper
def _transformed(m00: float, m01: float, m10: float, m11: float, s: Symmetric) -> Symmetric:
    """Return M S M'."""
    left, right = s[0] * m00 + s[1] * m01, s[1] * m00 + s[2] * m01
    last = s[0] * m10 * m10 + 2 * s[1] * m10 * m11 + s[2] * m11 * m11
    return left * m00 + right * m01, left * m10 + right * m11, last


@helper
def _inverse_root(s: Symmetric) -> Symmetric:
    """Return the entries 00, 10 and 11 of the inverse of S's Cholesky factor."""
    last = 1 / math.sqrt(s[2] - s[1] * s[1] / s[0])
    return 1 / math.sqrt(s[0]), -s[1] / s[0] * last, last


@helper
def _update_slab(model: PairModel, chain: _PairChain, normals: Floats) -> None:
    """Draw the inverse of L, which is Wishart given the effects."""
    s00, s01, s11 = model.slab_scale, 0.0, model.slab_scale
    for j in range(len(chain.coef)):
        if chain.coef[j, 0] != 0:
            x, y = chain.coef[j, 0], chain.coef[j, 1]
            s00, s01, s11 = s00 + x * x, s01 + x * y, s11 + y * y
    w00 = w01 = w11 = 0.0
    for k in range(SLAB_DOF + chain.size[0]):
        x, y = normals[k, 0], normals[k, 1]
        w00, w01, w11 = w00 + x * x, w01 + x * y, w11 + y * y
    r00, r10, r11 = _inverse_root((s00, s01, s11))
    drawn = _transformed(r00, r10, 0.0, r11, (w00, w01, w11))
    chain.slab[0, 0], chain.slab[0, 1], chain.slab[1, 1] = drawn


@helper
def _sum_squares(model: PairModel, chain: _PairChain) -> None:
    residual, weights = as_lanes(chain.residual), as_lanes(model.weights)
    for option in range(len(model.weights)):
        s00, s01, s11 = splat(0.0), splat(0.0), splat(0.0)
        for run in range(chain.residual.shape[1] // WIDTH):
            first = residual[0, run] * weights[option, run]
            s00 += first * residual[0, run]
            s01 += first * residual[1, run]
            s11 += residual[1, run] * weights[option, run] * residual[1, run]
        outside = model.noise_weights[option]
        chain.squares[option, 0] = lane_sum(s00) + outside * model.rest[0, 0]
        chain.squares[option, 1] = lane_sum(s01) + outside * model.rest[0, 1]
        chain.squares[option, 2] = lane_sum(s11) + outside * model.rest[1, 1]


@helper
def _rotate(model: PairModel, chain: _PairChain, uniforms: Floats) -> None:
    """Draw a rotation of B with both options summed over, and then the options."""
    b, chances, count, quarter = chain.unmix, chain.chances, len(model.weights), ANGLES // 2
    for turn in range(ANGLES):
        x, y = _rotated(b, turn)
        largest, total = -math.inf, 0.0
        for k in range(count):
            s = chain.squares[k]
            chances[turn, k] = (
                model.log_priors[k] - (x * x * s[0] + y * y * s[2]) / 2 - x * y * s[1]
            )
            largest = max(largest, chances[turn, k])
        for k in range(count):
            relative = chances[turn, k] - largest
            total += math.exp(relative) if relative > NEGLIGIBLE else 0.0
            chances[turn, k] = total
        chances[turn, count] = largest + math.log(total)
    largest, total = -math.inf, 0.0
    for turn in range(quarter):
        largest = max(largest, chances[turn, count] + chances[turn + quarter, count])
    for turn in range(quarter):
        total += math.exp(chances[turn, count] + chances[turn + quarter, count] - largest)
        chances[turn, count] = total
    chosen = _first_above(chances[:quarter, count], uniforms[0])
    rows = _rotated(b, chosen), _rotated(b, chosen + quarter)
    for row in range(2):
        b[row, 0], b[row, 1] = rows[row]
        chain.options[row] = _first_above(
            chances[chosen + row * quarter, :count], uniforms[1 + row]
        )


@helper
def _rotated(b: Floats, turn: int) -> tuple[float, float]:
    """Return the first row of B after this rotation."""
    cos, sin = math.cos(turn * math.pi / ANGLES), math.sin(turn * math.pi / ANGLES)
    return cos * b[0, 0] + sin * b[1, 0], cos * b[0, 1] + sin * b[1, 1]


@helper
def _first_above(cumulative: Floats, share: float) -> int:
    place = 0
    while cumulative[place] <= share * cumulative[-1] and place < len(cumulative) - 1:
        place += 1
    return place


@helper
def _update_row(chain: _PairChain, row: int, chi_square: float, normal: float) -> None:
    """Draw a row of B. Once its squares are whitened, only one direction enters the determinant."""
    b, s = chain.unmix, chain.squares[chain.options[row]]
    r00, r10, r11 = _inverse_root((s[0], s[1], s[2]))
    x, y = -b[1 - row, 1], b[1 - row, 0]
    x, y = r00 * x, r10 * x + r11 * y
    length, along = math.hypot(x, y), math.sqrt(chi_square)
    x, y = (along * x - normal * y) / length, (along * y + normal * x) / length
    b[row, 0], b[row, 1] = r00 * x + r10 * y, r11 * y


@helper
def _record(model: PairModel, chain: _PairChain, out: PairSweeps, sweep: int) -> None:
    b, (a00, a01, a10, a11) = chain.unmix, _mixing(chain)
    first, second = chain.options[0], chain.options[1]
    noise0, noise1 = 1 / model.noise_weights[first], 1 / model.noise_weights[second]
    xx, xy, yy = _transformed(a00, a01, a10, a11, (noise0, 0.0, noise1))
    absorbed = 0.0
    for i in range(chain.residual.shape[1]):
        r0, r1 = chain.residual[0, i], chain.residual[1, i]
        kept0, kept1 = noise0 * model.weights[first, i], noise1 * model.weights[second, i]
        e0, e1 = kept0 * (b[0, 0] * r0 + b[0, 1] * r1), kept1 * (b[1, 0] * r0 + b[1, 1] * r1)
        out.errors[sweep, 0, i], out.errors[sweep, 1, i] = a00 * e0 + a01 * e1, a10 * e0 + a11 * e1
        absorbed += 1 - (kept0 + kept1) / 2
    for j in range(len(chain.coef)):
        out.held[sweep, j] = chain.coef[j, 0] != 0
    out.slope[sweep], out.size[sweep] = xy / xx, chain.size[0]
    out.slope_variance[sweep] = (yy - xy * xy / xx) / (xx * model.dof)
    out.error_share[sweep] = (1 - absorbed / model.dof) * (1 - chain.size[0] / model.dof)

"""Sampling a sparse regression whose errors hold many small effects, in their eigenbasis.

    y_i = (Z b)_i + r_i,      r_i independent N(0, sigma^2 (1 + g d_i))

Each b_j is 0, or else from a slab: N(m, v) with a random sign. d is one of two profiles. A sweep
proposes to add or drop each column with its coefficient integrated out, moves g and d with sigma^2
integrated out, and then draws sigma^2 and the slab.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels.jit import helper, kernel
from ewsim.kernels.lanes import WIDTH, aligned_zeros, as_lanes, lane_sum, splat, widened

MOVES = 3  # of each kind, for g in one sweep
BLOCK_VALUES = 2**18  # random numbers that are drawn at once
_RATIO, _NOISE, _SLAB, _SIZE, _PROFILE = range(5)  # in a chain's state: g, sigma^2, ...


class MixedModel(NamedTuple):
    """The data in the eigenbasis, padded with zeros to whole lanes, and the priors."""

    columns: Any  # (p, rank), in single precision, since a sweep is bound by reading them
    y: Floats
    profiles: Floats  # (2, rank): the values of d
    second_chance: float  # of the second profile
    rest: float  # the sum of squares of y along the eigenvalues that are 0
    dof: int  # the number of all eigenvalues
    size_costs: Floats  # minus the log prior odds of one more column, at each size that allows one
    slabs: Floats  # (count, 2): the values of m and v, which are equally likely
    sparse_chance: float  # that g is 0; otherwise g / (1 + g) is uniform


class Sweeps(NamedTuple):
    """The state after each sweep. The small effects are averaged over, and not drawn."""

    noise: Floats  # sigma^2
    ratio: Floats  # g
    size: Floats
    signal_mean: Floats  # of the sum of squares of the fit of all effects
    signal_variance: Floats
    errors: Floats  # (sweeps, rank): the expected errors
    error_share: Floats  # the mean share of an error that is left in its expected one


class _MixedChain(NamedTuple):
    coef: Floats
    residual: Floats  # r
    weights: Floats  # 1 / (1 + g d)
    state: Floats


class _Randomness(NamedTuple):
    """With a row for each sweep."""

    allowances: Floats  # a move is made if the log posterior falls by less
    normals: Floats
    logistics: Floats  # for the signs
    fresh_ratios: Floats  # from the prior
    ratio_factors: Floats
    profiles: Ints  # from the prior
    ratio_allowances: Floats
    chi_squares: Floats
    gumbels: Floats


def sample(model: MixedModel, sweeps: int, rng: np.random.Generator) -> Iterator[Sweeps]:
    """Run one chain from the model with small effects only, and yield its sweeps in blocks."""
    p, width = model.columns.shape
    start = np.array([1.0, 0.5, 0.0, 0.0, 0.0])
    chain = _MixedChain(np.zeros(p), aligned_zeros(width), aligned_zeros(width), start)
    chain.residual[:] = model.y
    size = max(BLOCK_VALUES // max(p, width), 1)
    for begin in range(0, sweeps, size):
        count = min(size, sweeps - begin)
        block = Sweeps._make(
            np.empty((count, width) if name == "errors" else count) for name in Sweeps._fields
        )
        run_mixed_sweeps(model, chain, _draw_randomness(model, count, rng), block)
        yield block


def _draw_randomness(model: MixedModel, sweeps: int, rng: np.random.Generator) -> _Randomness:
    shares = rng.random((sweeps, MOVES))
    shares[rng.random((sweeps, MOVES)) < model.sparse_chance] = 0
    # The steps in log g range from the prior's width to the posterior's with the most data.
    scales = np.geomspace(1.5, min(8 / math.sqrt(model.columns.shape[1]), 1.5), MOVES)
    return _Randomness(
        rng.standard_exponential((sweeps, len(model.columns))),
        rng.standard_normal((sweeps, len(model.size_costs))),
        rng.logistic(size=(sweeps, len(model.size_costs))),
        shares / (1 - shares),
        np.exp(scales * rng.standard_normal((sweeps, MOVES))),
        (rng.random((sweeps, 2 * MOVES)) < model.second_chance).astype(np.int64),
        rng.standard_exponential((sweeps, 2 * MOVES)),
        rng.chisquare(model.dof, sweeps),
        rng.gumbel(size=(sweeps, len(model.slabs))),
    )


@kernel
def run_mixed_sweeps(
    model: MixedModel, chain: _MixedChain, randomness: _Randomness, out: Sweeps
) -> None:
    """Run a sweep for each row of the randomness, and write the state after it to `out`."""
    _set_weights(model, chain)
    for sweep in range(len(out.noise)):
        _update_columns(model, chain, randomness, sweep)
        _update_ratio(model, chain, randomness, sweep)
        squares = _set_weights(model, chain)
        chain.state[_NOISE] = squares / randomness.chi_squares[sweep]
        _update_slab(model, chain, randomness.gumbels[sweep])
        _record(model, chain, out, sweep)


@helper
def _update_columns(
    model: MixedModel, chain: _MixedChain, randomness: _Randomness, sweep: int
) -> None:
    noise, slab, size = chain.state[_NOISE], int(chain.state[_SLAB]), int(chain.state[_SIZE])
    centre, shrinkage = model.slabs[slab, 0], noise / model.slabs[slab, 1]
    pull, allowances = centre * shrinkage, randomness.allowances[sweep]
    columns, residual = as_lanes(model.columns), as_lanes(chain.residual)
    weights, runs, drawn = as_lanes(chain.weights), len(chain.residual) // WIDTH, 0
    for j in range(len(chain.coef)):
        old = chain.coef[j]
        others = size - (old != 0)
        if others == len(model.size_costs):
            continue
        norms, scores = splat(0.0), splat(0.0)
        for run in range(runs):
            values = widened(columns[j, run])
            weighted = values * weights[run]
            norms += weighted * values
            scores += weighted * residual[run]
        norm, cost = lane_sum(norms), model.size_costs[others]
        score, precision = lane_sum(scores) + norm * old, norm + shrinkage
        fit = (abs(score) + pull) ** 2 - centre * pull * precision  # with the score's own sign
        # Most columns stay out by this bound, which needs no logarithm and no division.
        if old == 0 and fit < 2 * noise * precision * (cost - allowances[j]):
            continue
        gain = fit / (noise * precision) - math.log(precision / shrinkage)
        sign_odds = 2 * score * pull / (noise * precision)  # the log odds of m against -m
        log_odds = gain / 2 + _for_either_sign(sign_odds) - cost
        new = 0.0
        if log_odds > (allowances[j] if old != 0 else -allowances[j]):
            signed_pull = math.copysign(pull, sign_odds + randomness.logistics[sweep, drawn])
            deviation = randomness.normals[sweep, drawn] * math.sqrt(noise / precision)
            new = (score + signed_pull) / precision + deviation
            drawn += 1
        chain.coef[j], size = new, others + (new != 0)
        for run in range(runs):
            residual[run] = residual[run] - widened(columns[j, run]) * (new - old)
    chain.state[_SIZE] = size


@helper
def _for_either_sign(sign_odds: float) -> float:
    """Return what turns the log density for the likelier sign into that of the mean over both."""
    return math.log((1 + math.exp(-abs(sign_odds))) / 2) if sign_odds else 0.0


@helper
def _update_ratio(
    model: MixedModel, chain: _MixedChain, randomness: _Randomness, sweep: int
) -> None:
    """Alternate between a proposal from the prior and a step in log g, each with a new profile."""
    ratio = chain.state[_RATIO]
    current = _log_likelihood(model, chain, ratio, int(chain.state[_PROFILE]))
    for move in range(2 * MOVES):
        proposed, prior_gain = randomness.fresh_ratios[sweep, move // 2], 0.0
        if move % 2:
            factor = randomness.ratio_factors[sweep, move // 2]
            proposed = ratio * factor
            prior_gain = math.log(factor * ((1 + ratio) / (1 + proposed)) ** 2)
        if proposed == ratio == 0:
            continue
        profile = randomness.profiles[sweep, move]
        other = _log_likelihood(model, chain, proposed, profile)
        if current - other - prior_gain < randomness.ratio_allowances[sweep, move]:
            ratio, current, chain.state[_PROFILE] = proposed, other, profile
    chain.state[_RATIO] = ratio


@helper
def _log_likelihood(model: MixedModel, chain: _MixedChain, ratio: float, profile: int) -> float:
    """Return the log density of the residual at this g, with sigma^2 integrated out."""
    residual, profiles = as_lanes(chain.residual), as_lanes(model.profiles)
    squares, log_determinant = splat(0.0), 0.0
    for run in range(len(chain.residual) // WIDTH):
        variances = profiles[profile, run] * ratio + 1.0
        squares += residual[run] * residual[run] / variances
        product = 1.0
        for lane in range(WIDTH):
            product *= variances[lane]
        log_determinant += math.log(product)
    return -(log_determinant + model.dof * math.log(model.rest + lane_sum(squares))) / 2


@helper
def _set_weights(model: MixedModel, chain: _MixedChain) -> float:
    """Set the weights for the current g, and return the residual's weighted sum of squares."""
    squares, profile = model.rest, model.profiles[int(chain.state[_PROFILE])]
    for i in range(len(chain.weights)):
        chain.weights[i] = 1 / (1 + chain.state[_RATIO] * profile[i])
        squares += chain.weights[i] * chain.residual[i] ** 2
    return squares


@helper
def _update_slab(model: MixedModel, chain: _MixedChain, gumbels: Floats) -> None:
    """Draw the slab, by adding each one's log posterior to `gumbels` and taking the largest."""
    for value in chain.coef:
        for k in range(len(gumbels) if value else 0):
            centre, variance = model.slabs[k, 0], model.slabs[k, 1]
            gumbels[k] += _for_either_sign(2 * value * centre / variance)
            gumbels[k] -= (abs(value) - centre) ** 2 / (2 * variance)
    best = -math.inf
    for k in range(len(gumbels)):
        perturbed = gumbels[k] - chain.state[_SIZE] * math.log(model.slabs[k, 1]) / 2
        if perturbed > best:
            best, chain.state[_SLAB] = perturbed, k


@helper
def _record(model: MixedModel, chain: _MixedChain, out: Sweeps, sweep: int) -> None:
    ratio, noise, size = chain.state[_RATIO], chain.state[_NOISE], chain.state[_SIZE]
    mean = variance = absorbed = 0.0
    for i in range(len(chain.weights)):
        out.errors[sweep, i] = chain.weights[i] * chain.residual[i]
        fit, spread = model.y[i] - out.errors[sweep, i], (1 - chain.weights[i]) * noise
        mean += fit**2 + spread
        variance += 4 * fit**2 * spread + 2 * spread**2
        absorbed += 1 - chain.weights[i]
    out.noise[sweep], out.ratio[sweep], out.size[sweep] = noise, ratio, size
    out.signal_mean[sweep] = mean if ratio > 0 or size > 0 else 0.0  # and not a rounding error
    out.signal_variance[sweep] = variance
    out.error_share[sweep] = (1 - absorbed / model.dof) * (1 - size / model.dof)

"""Compiling every kernel, or loading it from the cache, ahead of its first use."""

import functools

import numpy as np

from ewsim.kernels import homotopy, joint, lasso, lone_chain, mixed, mixed_pair, sampler, scad
from ewsim.kernels.jit import is_filled
from ewsim.kernels.lanes import WIDTH


@functools.cache
def fill_cache() -> None:
    """Compile the kernels unless they are cached. Loading them here would waste a second."""
    if not is_filled(scad.fill_scad_path.__name__):  # which is compiled last
        warm_up()


@functools.cache
def warm_up() -> None:
    """Call each entry point once, on a tiny problem."""
    square, ones, zeros = np.eye(WIDTH), np.ones(WIDTH), np.zeros(WIDTH, np.int64)
    data = sampler.LaneData(square, square, np.empty((0, 0, 0)), zeros, square, square, ones)
    sampler.sample(data, zeros[:, None], ones, sampler.Proposals(zeros, zeros, ones), 0)
    lone_chain.sample_alone(
        square, ones, 1.0, zeros[:1], 1.0, sampler.Proposals(zeros, zeros, ones), 0
    )
    target = joint.new_target(square[:, 1:], square[:, :1], ones, ones[1:], 1.0, ones)
    joint.sample(target, 1, np.random.default_rng(0))
    columns, slabs = square.astype(np.float32), np.ones((1, 2))
    model = mixed.MixedModel(columns, ones, square[:2], 0.5, 1.0, WIDTH, ones, slabs, 0.5)
    next(mixed.sample(model, 1, np.random.default_rng(0)))
    pair = mixed_pair.PairModel(
        columns, square[:2], np.eye(2), WIDTH, square + 1, ones, ones, ones, 1.0
    )
    next(mixed_pair.sample(pair, 1, np.random.default_rng(0)))
    path = homotopy.new_path(square, complete_gram=False)
    lasso.fill_coefficients(path, ones, -1, ones, square.copy())
    lasso.fill_knots(path, ones, 1.0, -1, 1.0, square.copy())
    lasso.add_nodewise_errors(path, zeros, square, ones, ones, square, ones.copy(), ones.copy())
    lasso.fill_training_gram(path, square, square, ones, ones.copy())
    lasso.fill_scaled_lasso(path, ones, 1.0, 1.0, ones.copy())
    scad.fill_scad_path(square, ones.copy(), ones, 1.0, ones.copy(), square.copy())

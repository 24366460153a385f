"""The lasso problem of each training set in a cross-validation of the nodewise regressions."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.kernels.homotopy import LassoPath
from ewsim.kernels.lanes import aligned_zeros, padded
from ewsim.kernels.lasso import fill_training_gram
from ewsim.methods.shared.glmnet import Lasso

# A downdate loses digits if the training rows hold less than this share of a column's variance.
LEAST_VARIANCE = 1e-3


class TrainingSet(NamedTuple):
    path: LassoPath
    gram_rows: Callable[[Ints], Floats]
    scales: Floats
    held_out: Floats  # (p, padded rows), on the training set's scale
    held_out_count: int


def training_sets(design: Floats, whole: Lasso, fold_of_row: Ints) -> Iterator[TrainingSet]:
    """Yield each fold's training set. They share memory, so each is valid only until the next."""
    has_gram = not len(whole.path.design)
    shared = whole.path._replace(gram=aligned_zeros(*whole.path.gram.shape)) if has_gram else None
    for fold in np.unique(fold_of_row):
        is_held_out = fold_of_row == fold
        yield (shared and _downdated(whole, is_held_out, shared)) or _afresh(
            design, is_held_out, has_gram
        )


def _downdated(whole: Lasso, is_held_out: Ints, path: LassoPath) -> TrainingSet | None:
    """Derive a training set from the Gram matrix of all rows, or return None if digits are lost."""
    (n, p), held_out = whole.standardised.shape, whole.standardised[is_held_out]
    kept = n - len(held_out)
    means = -held_out.sum(axis=0) / kept
    removed = aligned_zeros(len(held_out) + 1, padded(p))
    removed[:, :p] = np.vstack([held_out, np.sqrt(kept) * means]) / np.sqrt(n)
    before = np.diag(whole.path.gram)
    left = before - np.sum(removed[:, :p] ** 2, axis=0)
    if np.any(left < LEAST_VARIANCE * before):
        return None
    left[before == 0] = 1.0  # a constant column stays zero
    inverse_scales = np.pad(left**-0.5, (0, padded(p) - p))
    fill_training_gram(path, whole.path.gram, removed, inverse_scales, np.empty(len(removed)))
    scales = np.sqrt(left * n / kept)
    return TrainingSet(
        path,
        lambda columns: path.gram[columns, :p],
        scales * whole.scales,
        *_by_column((held_out - means) / scales),
    )


def _afresh(design: Floats, is_held_out: Ints, has_gram: bool) -> TrainingSet:
    lasso = Lasso(design[~is_held_out], complete_gram=has_gram)
    held_out = (design[is_held_out] - lasso.means) / lasso.scales
    return TrainingSet(
        lasso.path,
        lambda columns: lasso.scores(lasso.standardised[:, columns]),
        lasso.scales,
        *_by_column(held_out),
    )


def _by_column(rows: Floats) -> tuple[Floats, int]:
    columns = aligned_zeros(rows.shape[1], padded(len(rows)))
    columns[:, : len(rows)] = rows.T
    return columns, len(rows)

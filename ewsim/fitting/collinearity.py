"""Finding the columns that others determine exactly, before any method meets them."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats, Ints
from ewsim.methods.shared.span import Span, span_of

EXACT = 1e-6  # a residual's share of the length
FEW = 12  # columns, that a search among more columns than rows adds at most
BATCH_VALUES = 2**18  # keeps a batch of searches in the cache


def determined(columns: Floats, wanted: Sequence[int]) -> dict[int, list[int]]:
    """For each wanted column that is an exact combination of others, return those others.

    The columns must be standardised. With more columns than rows every one is such a combination,
    so only short ones count. They are looked for among all 0/1 columns together, and by forward
    selection.
    """
    n, p = columns.shape
    if p <= 1.5 * n and (span := span_of(columns)).rank < n - 1:
        return _from_span(span, wanted)
    found: dict[int, list[int]] = {}
    extremes = sum((columns == end).sum(axis=0) for end in (columns.min(0), columns.max(0)))
    dummies = np.flatnonzero(extremes == n)  # a constant column counts twice
    if 1 < len(dummies) <= 1.5 * n and (span := span_of(columns[:, dummies])).rank < n - 1:
        among = _from_span(span, np.flatnonzero(np.isin(dummies, wanted)).tolist())
        found = {int(dummies[j]): dummies[others].tolist() for j, others in among.items()}
    rest, size = np.array([j for j in wanted if j not in found], int), max(BATCH_VALUES // p, 1)
    for begin in range(0, len(rest), size):
        found |= _by_forward_selection(columns, rest[begin : begin + size])
    return found


def _from_span(span: Span, wanted: Sequence[int]) -> dict[int, list[int]]:
    base, extra = span.order[: span.rank], span.order[span.rank :]
    coef = linalg.solve_triangular(span.triangle[:, : span.rank], span.triangle[:, span.rank :])
    relations = [
        {int(j), *base[np.abs(own) > EXACT].tolist()} for j, own in zip(extra, coef.T, strict=True)
    ]
    smallest = {
        j: relation for relation in sorted(relations, key=len, reverse=True) for j in relation
    }
    return {j: sorted(smallest[j] - {j}) for j in wanted if j in smallest}


def _by_forward_selection(columns: Floats, targets: Ints) -> dict[int, list[int]]:
    """Run forward selection for all targets at once, choosing in single precision for speed."""
    (n, p), rows = columns.shape, np.arange(len(targets))
    steps = min(FEW, p - 1, (n - 1) // 3)
    rough, residuals = (
        np.divide(columns, np.sqrt(n - 1), dtype=np.float32),
        columns.T[targets] / np.sqrt(n - 1),
    )
    scores = residuals.astype(np.float32) @ rough
    norms = np.ones_like(scores)
    norms[rows, targets] = np.inf
    basis, chosen = np.zeros((len(targets), steps, n)), np.zeros((len(targets), steps), int)
    for step in range(steps):
        chosen[:, step] = (np.square(scores) / np.maximum(norms, 1e-4)).argmax(axis=1)
        norms[rows, chosen[:, step]] = np.inf
        new = columns.T[chosen[:, step]] / np.sqrt(n - 1)
        new -= np.einsum("tsn,ts->tn", basis, np.einsum("tsn,tn->ts", basis, new))
        lengths = np.linalg.norm(new, axis=1, keepdims=True)
        basis[:, step] = new = new / np.where(lengths > EXACT, lengths, np.inf)
        explained = np.einsum("tn,tn->t", new, residuals)[:, None]
        residuals = residuals - explained * new
        overlaps = new.astype(np.float32) @ rough
        scores -= explained.astype(np.float32) * overlaps
        norms -= np.square(overlaps, out=overlaps)
    found = {}
    for row in np.flatnonzero(np.linalg.norm(residuals, axis=1) < EXACT):
        found[int(targets[row])] = _needed(columns, targets[row], chosen[row])
    return found


def _needed(columns: Floats, target: int, chosen: Ints) -> list[int]:
    """Return the columns that have a coefficient in the shortest exact fit from `chosen`."""
    for count in range(1, len(chosen) + 1):
        design = columns[:, chosen[:count]]
        coef = np.linalg.lstsq(design, columns[:, target], rcond=None)[0]
        if np.std(columns[:, target] - design @ coef) < EXACT:
            break
    return sorted(chosen[:count][np.abs(coef) > 100 * EXACT].tolist())

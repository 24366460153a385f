"""A user's table, standardised for the methods and checked for what none of them can answer."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ewsim.arrays import Floats, Ints
from ewsim.data import BETA, Data
from ewsim.datafiles.table import EncodedTable
from ewsim.errors import InputError, require
from ewsim.fitting import caveats
from ewsim.methods.shared.linear import Span, span_of, standardise
from ewsim.methods.shared.repeats import certain_repeats, likely_repeats
from ewsim.methods.shared.scaled_lasso import noise_level
from ewsim.text import listed

FEWEST_ROWS = 10
LEAST_SHARE = 0.01  # of the models, for a control to be listed
EXACT = 1e-6  # a residual's share of the length
FEW = 12  # columns, that a search among more columns than rows adds at most
BATCH_VALUES = 2**18  # keeps a batch of searches in the cache


class StandardisedTable:
    """Standardised covariates, and a response that is scaled to an estimated noise variance of 1.

    The constants of several methods assume that scale. To save memory, the encoded table's
    covariates are overwritten.
    """

    def __init__(self, table: EncodedTable, response: Hashable, level: float, target: str) -> None:
        assert table.y is not None
        require(len(table.y), f"too few rows: there are 0, and {FEWEST_ROWS} are needed")
        self.caveats = list(caveats.of_outliers(table, response))
        if table.clusters is None and len(repeats := likely_repeats(table.y, table.x)):
            are_certain = len(certain_repeats(table.y, table.x)) > 0
            self.caveats.append(caveats.of_repeats(table.rows[repeats], are_certain, target))
            if are_certain and target != BETA:
                x, y = (np.delete(part, repeats, axis=0) for part in (table.x, table.y))
                table = replace(table, x=x, y=y, rows=table.rows.delete(repeats))
        assert table.y is not None
        n, self.names, self.interest = len(table.y), table.names, table.interest
        self.rows = table.rows
        require(n >= FEWEST_ROWS, f"too few rows: there are {n}, and {FEWEST_ROWS} are needed")
        require(np.ptp(table.y) > 0, f"the response {response!r} is constant")
        x, _, self.scales = standardise(table.x, ddof=1, in_place=True)
        y, _, spread = standardise(table.y, ddof=1)
        self._varying = np.flatnonzero(x.any(axis=0)).tolist()
        require(self._varying, "every covariate is constant")
        self.place = {column: place for place, column in enumerate(self._varying)}  # in data.z
        if len(self._varying) < x.shape[1]:
            x = x[:, self._varying]
        self.shape = x.shape
        others = determined(np.column_stack([x, y]), [x.shape[1]]).get(x.shape[1], [])
        # If it takes so many columns, the cause lies in the rows. A variance's method sees to that.
        is_of_rows = len(others) >= n / 4 and x.shape[1] >= n / 2
        if others and not (is_of_rows and target != BETA and x.shape[1] >= n - 1):
            hint = ". Rows that are repeated, or were centred in batches, have the same effect"
            raise InputError(
                f"the response {response!r} is determined exactly by {self._listed(others)}, "
                "so there is no noise to measure: leave out what is derived from it"
                f"{hint if is_of_rows else ''}"
            )
        noise = noise_level(x, y)
        self.y_unit = float(spread * noise)
        kept = tuple(self.place[j] for j in table.kept if j in self.place)
        self.data = Data(
            y / noise, x, level=level, centred=True, clusters=table.clusters, kept=kept
        )

    def unidentified(self, columns: Sequence[int]) -> dict[int, str]:
        """Return those columns that have no coefficient of their own, each with the reason."""
        found = determined(self.data.z, [self.place[j] for j in columns if j in self.place])
        reasons = {}
        for j in columns:
            name, others = repr(self.names[j]), found.get(self.place.get(j, -1), [])
            if j not in self.place:
                reasons[j] = f"the column {name} is constant: it has no coefficient"
            elif others:
                relation = (
                    f"{self._listed(others)} is {name} in other units"
                    if len(others) == 1
                    else f"{name} is determined exactly by {self._listed(others)}"
                )
                reasons[j] = (
                    f"the column {relation}, so their coefficients cannot be told apart: "
                    "leave one out"
                )
        return reasons

    def controls(self, column: int, inclusion: Any) -> dict[Hashable, float] | None:
        """Name the other columns by how often a method's models held them, the commonest first."""
        if np.shape(inclusion) != (len(self._varying) - 1,):
            return None
        shares = np.insert(np.asarray(inclusion, float), self.place[column], 0)
        places = np.flatnonzero(shares >= LEAST_SHARE)
        ordered = places[np.argsort(-shares[places], kind="stable")]
        return {self.names[self._varying[j]]: round(float(shares[j]), 3) for j in ordered}

    def _listed(self, places: Sequence[int]) -> str:
        return listed([repr(self.names[self._varying[place]]) for place in places], 12)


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
    rough = np.divide(columns, np.sqrt(n - 1), dtype=np.float32)
    residuals = columns.T[targets] / np.sqrt(n - 1)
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

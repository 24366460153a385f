"""Size-adjusted power: power at the critical value that gives the right size under the null."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ewsim.arrays import Floats

if TYPE_CHECKING:
    from ewsim.aggregate.cells import Cell

RESAMPLES = 400


def with_nulls(cells: Sequence["Cell"]) -> list["Cell"]:
    """Give each cell the one of its row whose scenario differs only by a true value of 0.

    That scenario has one other value of a factor. The value must be 0, or the factor a paired one.
    """
    nulls = defaultdict(list)
    for cell in filter(_is_null, cells):
        paired = cell.entry.scenario.paired if cell.entry else ()
        for name, others in _without_each_factor(cell):
            if cell.factors[name] == 0 or name in paired:
                nulls[others].append(cell)
    if not nulls and not any(map(_is_null, cells)):
        return list(cells)
    found = []
    for cell in cells:
        own = [null for _, key in _without_each_factor(cell) for null in nulls.get(key, ())]
        own = [cell] if _is_null(cell) else own
        found.append(replace(cell, under_null=own[0]) if len(own) == 1 else cell)
    return found


def _is_null(cell: "Cell") -> bool:
    return cell.dimension == 1 and cell.reps > 0 and not cell.truth.any()


def _without_each_factor(cell: "Cell") -> Iterator[tuple[str, str]]:
    """Yield each factor's name, with a key for all else about the cell."""
    shape = cell.entry and cell.entry.scenario.shape
    for name in cell.factors:
        others = sorted(item for item in cell.factors.items() if item[0] != name)
        yield (
            name,
            repr((cell.target, cell.method, cell.label, cell.dimension, shape, name, others)),
        )


def statistics(cell: "Cell") -> Floats:
    """Return the factor by which each interval must be scaled about its estimate to end at 0.

    For a normal or t interval this is the usual statistic, over the nominal critical value.
    """
    reach = np.where(cell.estimate > 0, cell.estimate - cell.lower, cell.upper - cell.estimate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(cell.estimate == 0, 0, np.abs(cell.estimate) / np.maximum(reach, 0))


def adjusted_power(cell: "Cell") -> tuple[float, float]:
    """Return it with its Monte Carlo error, or NaN if the null has too few replications.

    The error is from resampling the replications of both scenarios together. So it includes that
    of the critical value, and allows for any data that the two share.
    """
    null = cell.under_null
    assert null is not None
    order = np.argsort(statistics(null))
    under_null, null_reps, ours = statistics(null)[order], null.rep[order], statistics(cell)

    def power(counts: Floats) -> float:
        ranks = np.cumsum(counts[null_reps])
        place = np.searchsorted(ranks, math.ceil((ranks[-1] + 1) * cell.level - 1e-9))
        critical = under_null[min(place, np.searchsorted(ranks, ranks[-1]))]
        return float(counts[cell.rep] @ (ours > critical) / max(counts[cell.rep].sum(), 1))

    if (null.reps + 1) * (1 - cell.level) < 1 - 1e-9:
        return np.nan, np.nan
    reps, rng = 1 + max(cell.rep.max(), null.rep.max()), np.random.default_rng(0)
    resampled = [
        power(np.bincount(rng.integers(reps, size=reps), minlength=reps).astype(float))
        for _ in range(RESAMPLES)
    ]
    return power(np.ones(reps)), float(np.std(resampled, ddof=1))

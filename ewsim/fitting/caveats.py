"""Warnings that an interval may be less reliable than it looks."""

import inspect
import re
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ewsim.arrays import Floats, Ints
from ewsim.data import BETA, Data
from ewsim.datafiles.names import named_rows
from ewsim.datafiles.table import EncodedTable
from ewsim.fitting.p_values import p_value
from ewsim.region import LEAST_SQUARES, FailedRow, Region
from ewsim.text import counted, listed

LARGEST_CHAIN_ERROR = 0.05  # the Monte Carlo error of an interval's end, as a share of its length
SHORTEST = 1e-12  # an interval's length, as a share of its ends
FEW = 10  # rows or clusters
ENOUGH_TO_SELECT = 50  # clusters
_CODE = re.compile(r"-[789]|-?(9[78]|99+\d?|99+\.9+|77+|88+)")
GAP = 0.5  # between a code and the other values, as a share of their range
WIDE_GAP = 3  # for controls, which may be thousands, and for a few levels, such as prices
FEW_LEVELS = 10
SPIKE = 3  # a code within that range is this many times as common as any other value
MOST_TYPOS = 0.02  # of the rows; more are a group, such as those with the highest dose
JUMP = 5  # a typo is this many times as far from the median as the next value
TAIL = 20  # values below a typo, which show how long the tail is


class ChainWarning(UserWarning):
    """Independent chains disagree enough to move an interval."""


class ReliabilityWarning(UserWarning):
    """The data are of a kind on which an interval can miss its level, or give it no answer."""


def warn(message: str, category: type[Warning] = ReliabilityWarning) -> None:
    """Warn at the line from which this package was called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def of_clusters(data: Data, regions: Mapping[Hashable, Sequence[Region]]) -> Iterator[str]:
    """Warn of too few clusters, for the standard errors or for finding a confounder."""
    if data.clusters is None:
        return
    first_rows = np.unique(data.clusters, return_index=True)[1]
    if (count := len(first_rows)) < FEW:
        yield f"there are only {count} clusters, so the standard errors are rough"
    selects = any(own[0].tuning.get("rests_on") != LEAST_SQUARES for own in regions.values())
    constant = int(np.all(data.z == data.z[first_rows][data.clusters], axis=0).sum())
    if selects and count < min(constant, ENOUGH_TO_SELECT):
        yield (
            f"{constant} columns are constant within the {count} clusters, which are too few to "
            "find a confounder among them: name the likely ones in `keep`"
        )


def of_rare_values(columns: Mapping[Hashable, Floats], clusters: Ints | None) -> Iterator[str]:
    """Warn of a column that is constant but for a handful of rows or clusters."""
    rare = []
    for name, column in columns.items():
        values, counts = np.unique(column, return_counts=True)
        differs = column != values[counts.argmax()]
        units = np.arange(len(column)) if clusters is None else clusters
        fewest = min(len(np.unique(units[side])) for side in (differs, ~differs))
        if (len(values) == 2 or counts.max() > len(column) / 2) and fewest < FEW:
            rare.append(f"{name!r} ({fewest})")
    if rare:
        unit = "rows" if clusters is None else "clusters"
        yield (
            f"only a handful of {unit} set these apart, so do not rely on their intervals: "
            f"{listed(rare)}"
        )


def of_outliers(table: EncodedTable, response: Hashable) -> Iterator[str]:
    """Warn of values that look like a code or a typo. In a control, only a code counts."""
    assert table.y is not None
    by_column = coded_rows(table.x) | {j: outlying_rows(table.x[:, j]) for j in table.interest}
    found = [(response, table.y, outlying_rows(table.y))]
    found += [(table.names[j], table.x[:, j], rows) for j, rows in by_column.items()]
    places = []
    for name, column, rows in found:
        if values := [f"{each:.7g}" for each in np.unique(column[rows])]:
            places.append(f"{listed(values, 3)} in {name!r} ({named_rows(table.rows[rows])})")
    if places:
        yield (
            f"some values look like codes or typos, and can decide the result: {listed(places, 3)}"
            ". If they stand for a missing value, name them in `missing`"
        )


def of_repeats(rows: pd.Index, are_certain: bool, target: str) -> str:
    subject = f"exact repeats of earlier rows ({named_rows(rows)})"
    if are_certain and target != BETA:
        return f"{subject} say nothing new, and are left out"
    remark = ". Only ew_mixed does that by itself" if are_certain else ""
    return f"{subject} make most intervals too short if they are copies: then drop them{remark}"


def of_flat_directions(regions: Sequence[Region], rows: pd.Index) -> Iterator[str]:
    """Warn that the method has left out directions in which the rows do not vary."""
    if count := regions[0].tuning.get("flat_directions"):
        tied = rows[regions[0].tuning["flat_rows"]]
        yield (
            f"{named_rows(tied)} determine each other exactly, as rows do that tie or were "
            "centred in batches. That would pass for an absence of noise, so it is left out, at "
            f"the cost of {counted(count, 'degree')} of freedom"
        )


def of_lengths(table: pd.DataFrame) -> Iterator[str]:
    """Warn of an interval whose ends are the same, as far as their digits go."""
    sizes = table[["lower", "upper"]].abs().max(axis=1)
    is_point = (table["upper"] - table["lower"] <= SHORTEST * sizes) & np.isfinite(sizes)
    if names := list(dict.fromkeys(map(repr, table["name"][is_point]))):
        yield (
            f"the interval for {listed(names)} has no length. That is no certainty: the method's "
            "assumptions do not fit these data"
        )


def of_density(regions: Mapping[Hashable, Sequence[Region]]) -> Iterator[str]:
    """Warn if the sampled models are as large as they may be."""
    if full := [repr(name) for name, own in regions.items() if own[0].tuning.get("is_full")]:
        yield (
            f"the models grow as large as they may, so the data are not sparse, for {listed(full)}"
        )


def of_failed_rows(rows: Mapping[Hashable, Sequence[Region | FailedRow]]) -> Iterator[str]:
    """Warn of the rows of a method that have no interval."""
    failed = [
        (name, row) for name, own in rows.items() for row in own if isinstance(row, FailedRow)
    ]
    for name, row in failed[:1]:
        first = f"{row.label} for {name!r}: {row.reason}"
        yield f"{len(failed)} of the rows have no interval. The first is {first}"


def of_p_values(regions: Mapping[Hashable, Sequence[Region]], level: float) -> Iterator[str]:
    """Warn of the p-values that are withheld, because they would not fit their intervals."""

    def is_withheld(region: Region) -> bool:
        return region.se is not None and region.se[0] > 0 and np.isnan(p_value(region, level))

    if names := [repr(name) for name, own in regions.items() if any(map(is_withheld, own))]:
        yield (
            f"there is no p-value for {listed(names)}, since the one from the standard error does "
            "not fit the interval. A method with a t interval must return its dof"
        )


def of_chains(regions: Mapping[Hashable, Sequence[Region]]) -> Iterator[str]:
    """Warn if independent chains disagree about an interval."""
    errors = {
        name: max(each.tuning.get("chain_error", 0.0) for each in own)
        for name, own in regions.items()
    }
    if unsteady := [repr(name) for name, error in errors.items() if error > LARGEST_CHAIN_ERROR]:
        steps = next(iter(regions.values()))[0].tuning.get("steps")
        yield (
            f"independent chains disagree on {listed(unsteady)}: an interval's ends are uncertain "
            f"by up to {max(errors.values()):.0%} of its length. Run them longer, by raising "
            f"`steps` from {steps or 'its default of 7000'}"
        )


def outlying_rows(values: Floats) -> Ints:
    """Return the rows that hold a code or a typo."""
    is_coded = np.isin(values, _codes(values, GAP))
    others = np.flatnonzero(~is_coded)
    return np.union1d(np.flatnonzero(is_coded), others[_typos(values[others])])


def coded_rows(controls: Floats) -> dict[int, Ints]:
    """Return the rows that hold a code, for each column whose least or greatest value is one."""
    ends = np.array([controls.min(axis=0), controls.max(axis=0)])
    found = {}
    for column in np.flatnonzero(_is_like_a_code(ends).any(axis=0)).tolist():
        values = controls[:, column]
        if codes := _codes(values, WIDE_GAP):
            found[column] = np.flatnonzero(np.isin(values, codes))
    return found


def _is_like_a_code(values: Floats) -> np.ndarray:
    is_like = (np.abs(values) >= 7) & np.isclose(values, np.round(values, 2), rtol=1e-7, atol=0)
    spelled = (f"{each:.2f}".rstrip("0").rstrip(".") for each in values[is_like])
    is_like[is_like] = [bool(_CODE.fullmatch(text)) for text in spelled]
    return is_like


def _codes(values: Floats, gap: float) -> list[float]:
    """Return the values such as -9 or 999 that do not belong with the others."""
    distinct, counts = np.unique(values, return_counts=True)
    is_suspect = _is_like_a_code(distinct)
    others = values[~np.isin(values, distinct[is_suspect])]
    if len(usual := np.unique(np.delete(others, _typos(others)))) < 2:
        return []
    suspects = distinct[is_suspect]
    is_apart = _is_apart(suspects, usual, gap if len(usual) >= FEW_LEVELS else WIDE_GAP)
    has_other_sign = (suspects < 0) & (usual[0] >= 0)
    is_spike = (counts[is_suspect] >= SPIKE * counts[~is_suspect].max()) & (len(usual) >= TAIL)
    return list(suspects[is_apart | has_other_sign | is_spike])


def _is_apart(suspects: Floats, usual: Floats, gap: float) -> np.ndarray:
    """Mark the suspects beyond a gap. Others widen the usual range, as 999 does beside 1,000."""
    margin = gap * np.ptp(usual)
    is_apart = (suspects < usual.min() - margin) | (suspects > usual.max() + margin)
    wider = np.union1d(usual, suspects[~is_apart])
    return _is_apart(suspects, wider, gap) if len(wider) > len(usual) else is_apart


def _typos(values: Floats) -> Ints:
    """Return the few rows, if any, that are much farther from the median than all the others."""
    if not len(values):
        return np.empty(0, np.int64)
    distances = np.abs(values - np.quantile(values, 0.5, method="lower"))
    farthest = np.argsort(-distances)[: np.count_nonzero(distances)]
    ordered = distances[farthest]
    most = max(int(MOST_TYPOS * len(values)), 1)
    # Among measurements, a far value that recurs is a code, unless it is 0.
    if len(np.unique(values)) >= TAIL:
        most = max(most, int(np.count_nonzero(values[values == values[farthest[0]]])))
    for count in range(min(most, len(ordered) // 10), 0, -1):
        last, following = ordered[count - 1 : count + 1]
        # A long tail has jumps of its own, but they seldom exceed the square of its stretch.
        stretch = following / ordered[count + min(TAIL, len(ordered) // 2)]
        if last / following > max(JUMP, stretch**2):
            return farthest[:count]
    return farthest[:0]

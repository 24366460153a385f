"""What the methods' `tuning` notes were, in each scenario."""

import functools
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import Cell, as_frame, value_order
from ewsim.data import BETA
from ewsim.methods import BUILT_IN
from ewsim.text import format_value

MOST_VALUES = 10  # of a note that get a share each; numbers with more get quantiles
QUANTILES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
AT_AN_END = 0.9  # of the calls
OTHERS = "(others)"
COLUMNS = ["tuning", "metric", "tuning_value", "value", "reps", "grid_end"]


class Note(NamedTuple):
    """One entry of a row's `tuning`, over the replications of a cell."""

    name: str  # with dots between its levels, as in x.alpha
    shares: dict[str, float]  # of the calls, by the value as text
    quantiles: dict[float, float]  # in place of the shares of many different numbers
    grid_end: tuple[str, str] = ("", "")  # lowest or highest, and that value, if it is usual


def notes_of(cell: Cell) -> list[Note]:
    """Sum up each note. Every item of a list counts, so a list of columns gives their shares."""
    counts: dict[str, Counter[Any]] = defaultdict(Counter)
    for text, calls in Counter(cell.tuning).items():
        for name, value in _entries(text):
            counts[name][value] += calls
    return [_note(name, own, cell) for name, own in counts.items()]


def tuning(cells: list[Cell]) -> pd.DataFrame:
    """Return the rows of `tuning.csv`."""
    rows = []
    for cell in cells:
        for name, shares, quantiles, (end, at) in notes_of(cell):
            lines = [("share", v, share, end if v == at else "") for v, share in shares.items()]
            lines += [(f"quantile_{chance:g}", "", each, "") for chance, each in quantiles.items()]
            rows += [
                (cell, dict(zip(COLUMNS, (name, *line[:3], cell.reps, line[3]), strict=True)))
                for line in lines
            ]
    frame = as_frame(cells, rows)
    return frame if rows else frame.reindex(columns=[*frame.columns, *COLUMNS])


@functools.lru_cache(4096)
def _entries(text: str) -> list[tuple[str, Any]]:
    return list(_flattened("", json.loads(text)))


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _flattened(f"{name}.{key}" if name else key, each)
    elif isinstance(value, list):
        for place, each in enumerate(value, start=1):
            is_numbered = isinstance(each, dict) and len(value) > 1
            yield from _flattened(f"{name}{place}" if is_numbered else name, each)
    elif isinstance(value, bool | None) or (isinstance(value, float) and not math.isfinite(value)):
        yield name, json.dumps(value)
    else:
        yield name, value


def _note(name: str, counts: Counter[Any], cell: Cell) -> Note:
    numbers = {value: count for value, count in counts.items() if not isinstance(value, str)}
    others = counts.keys() - numbers.keys()  # such as null, among many numbers
    is_a_set = counts.total() > cell.reps and all(isinstance(value, int) for value in counts)
    if len(numbers) > MOST_VALUES >= len(others) and not is_a_set:
        quantiles = np.quantile(np.repeat(list(numbers), list(numbers.values())), QUANTILES)
        of_others = {text: counts[text] / cell.reps for text in sorted(others)}
        return Note(name, of_others, dict(zip(QUANTILES, quantiles, strict=True)))
    commonest = sorted(counts, key=lambda value: (-counts[value], value_order(value)))
    shares: dict[str, float] = defaultdict(float)
    for value in sorted(commonest[:MOST_VALUES], key=value_order):
        shares[format_value(value)] += counts[value] / cell.reps
    if rest := sum(counts[value] for value in commonest[MOST_VALUES:]):
        shares[OTHERS] = rest / cell.reps
    grid, usual = _grid(name, cell), commonest[0]
    is_at_an_end = len(set(grid)) > 1 and usual in (min(grid), max(grid))
    if is_at_an_end and counts[usual] > AT_AN_END * cell.reps:
        end = "lowest" if usual == min(grid) else "highest"
        return Note(name, shares, {}, (end, format_value(usual)))
    return Note(name, shares, {})


def _grid(name: str, cell: Cell) -> Sequence[float]:
    """Return the candidates among which `ew` has chosen this note, if it has."""
    if cell.entry.method.path not in ("ew", BUILT_IN["ew"]):
        return ()
    settings, (fit, _, chosen) = cell.entry.method.settings, name.rpartition(".")
    if fit == "noise" and settings.get("noise_tuning") != "own":
        return ()
    keys = {"u": "sizes", "alpha": "alphas" if cell.target == BETA else "variance_alphas"}
    grid: Sequence[float] = settings.get(keys.get(chosen, ""), ())
    return grid

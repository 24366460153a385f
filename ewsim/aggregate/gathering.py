"""Gathering the records into cells."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewsim.aggregate import paper
from ewsim.aggregate.cells import Cell, factor_names, label_order, value_order
from ewsim.aggregate.metrics import BY_REPLICATION, interval_scores, mean_and_error
from ewsim.arrays import Floats
from ewsim.config.schema import PAPER_TABLES
from ewsim.data import BETA, TARGETS
from ewsim.records.current import CurrentRecords, Entry, given_order
from ewsim.records.store import OF_WHOLE_REGION, PAIR, ROW, positions_by
from ewsim.scenarios import PAPER_PROCESSES
from ewsim.simulation.plan import digest
from ewsim.text import InFull, format_value

_ENDS = ["truth", "lower", "upper"]
_NUMBERS = [*BY_REPLICATION, *OF_WHOLE_REGION]


def gather_cells(current: CurrentRecords) -> list[Cell]:
    """Group the records into cells, in the order of the tables.

    A method is expected to give every row that it gives anywhere, so a missing row is a failure.
    """
    records, calls = current.records, current.calls
    first, failures = records[records["coordinate"] == 0], records[records["error"].notna()]
    values, reps = first[_NUMBERS].to_numpy(float), first["rep"].to_numpy(np.int64)
    notes, box_scores = np.asarray(first["tuning"], object), _box_scores(current)
    by_row, failures_by_row = positions_by(first, ROW), positions_by(failures, ROW)
    by_pair, none = positions_by(calls, PAIR), np.empty(0, np.int64)
    call_reps, seconds = calls["rep"].to_numpy(np.int64), calls["seconds"].to_numpy(float)
    has_answer = calls["label"].notna().to_numpy()
    largest = dict(records.groupby("scenario", observed=True)["coordinate"].max().dropna().items())
    labels: dict[tuple[str, str], set[str]] = defaultdict(set)
    for _, variant, target, label in [*by_row, *failures_by_row]:
        labels[variant, target].add(label)
    shared = _shared_labels(current.entries, labels)
    value_places, distinct = given_order(current.plans), _told_apart(current.entries)
    row_places = _row_places(records, value_places["method"])

    cells = []
    for entry in (entry for entry in current.entries if entry.key in by_pair):
        name, own, scenario = entry.method.name, by_pair[entry.key], entry.scenario
        is_known, (time, time_error) = scenario.id in largest, mean_and_error(seconds[own])
        dimension = int(largest[scenario.id] + 1) if is_known else _likely_dimension(entry)
        for target in entry.targets:
            table, factors = paper.table_of(scenario, target), _factors(entry, target, dimension)
            factors = {key: distinct.get((key, repr(each)), each) for key, each in factors.items()}
            for label in labels.get((entry.method.id, target)) or [name]:
                key = *entry.key, target, label
                rows = by_row.get(key, none)
                is_renamed = label in shared and entry.method.path != name
                answered = len(rows) + len(failures_by_row.get(key, none))
                has_failed = len(rows) < len(own)
                cell = Cell(
                    table=table,
                    target=target,
                    factors=factors,
                    swept=entry.swept,
                    label=f"{name}: {label}" if is_renamed else label,
                    method=name,
                    dimension=dimension,
                    **dict(zip(_NUMBERS, values[rows].T, strict=True)),
                    box_score=box_scores[rows],
                    rep=reps[rows],
                    failed_reps=np.setdiff1d(call_reps[own], reps[rows]) if has_failed else none,
                    left_out=int(has_answer[own].sum()) - answered,
                    level=scenario.level,
                    seconds=time,
                    seconds_error=time_error,
                    tuning=notes[rows],
                    entry=entry,
                    records_label=label,
                    place=row_places.get((name, label), len(row_places)),
                    value_places=value_places,
                )
                cells.append(cell)
    names = factor_names(cells)
    return _with_nulls(sorted(cells, key=lambda cell: _position(cell, names)))


def _box_scores(current: CurrentRecords) -> Floats:
    """Return the mean interval score of each region's coordinates, which follow one another."""
    records = current.records
    answers = records.loc[records["coordinate"].notna(), ["scenario", "coordinate", *_ENDS]]
    levels = answers["scenario"].map({e.scenario.id: e.scenario.level for e in current.entries})
    truth, lower, upper = answers[_ENDS].to_numpy(float).T
    with np.errstate(over="ignore"):
        scores = interval_scores(truth, lower, upper, levels.to_numpy(float))
    region = np.cumsum(answers["coordinate"].to_numpy() == 0) - 1
    return np.bincount(region, scores).astype(float) / np.bincount(region)


def _likely_dimension(entry: Entry) -> int:
    """Return the factor q if it is a count, for a scenario in which no call has an answer."""
    q = entry.factors.get("q")
    return int(q) if isinstance(q, int | float) and 1 <= q < np.inf else 1


def _row_places(records: pd.DataFrame, methods: dict[str, int]) -> dict[tuple[str, str], int]:
    """Number each (method, label): methods as the user listed them, rows as they are returned."""
    rows = records[["method", "label"]].dropna().drop_duplicates().to_numpy(object).tolist()
    rows += [[name, name] for name in methods]  # the row of a method that has never answered
    ordered = dict.fromkeys(map(tuple, sorted(rows, key=lambda row: methods[row[0]])))
    return {row: place for place, row in enumerate(ordered)}


def _factors(entry: Entry, target: str, dimension: int) -> dict[str, Any]:
    factors = {"q": dimension if target == BETA else 0} | entry.factors
    if entry.scenario.process not in PAPER_PROCESSES:
        factors["process"] = entry.scenario.process
    return factors


def _told_apart(entries: Iterable[Entry]) -> dict[tuple[str, str], Any]:
    """Find the values of a factor that differ but print alike, and spell those out.

    The keys are the factor's name and the value's `repr`.
    """
    by_text: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for entry in entries:
        for name, value in entry.factors.items():
            by_text[name, format_value(value)][repr(value)] = value
    return {
        (name, spelled): InFull(value) if isinstance(value, float) else spelled
        for (name, _), alike in by_text.items()
        if len(alike) > 1 and len(set(map(digest, alike.values()))) > 1
        for spelled, value in alike.items()
        if isinstance(value, float | str)
    }


def _shared_labels(entries: Iterable[Entry], labels: dict[tuple[str, str], set[str]]) -> set[str]:
    """Return the labels that the paper or several methods use, and that so need a prefix."""
    users = defaultdict(set)
    for entry in entries:
        for target in entry.targets:
            for label in labels.get((entry.method.id, target), ()):
                users[label].add(entry.method.name)
    return {label for label, names in users.items() if len(names) > 1} | {*paper.ROWS}


def _position(cell: Cell, names: list[str]) -> tuple[Any, ...]:
    table = PAPER_TABLES.index(cell.table) if cell.table else len(PAPER_TABLES)
    factors = [value_order(cell.factors.get(name)) for name in names]
    return table, TARGETS.index(cell.target), factors, label_order(cell.label)


def _with_nulls(cells: Sequence[Cell]) -> list[Cell]:
    """Give each cell the one of its row whose scenario differs only by a true value of 0.

    That scenario has one other value of a factor. The value must be 0, or the factor a paired one.
    """
    nulls = defaultdict(list)
    for cell in filter(_is_null, cells):
        paired = cell.entry.scenario.paired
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


def _is_null(cell: Cell) -> bool:
    return cell.dimension == 1 and cell.reps > 0 and not cell.truth.any()


def _without_each_factor(cell: Cell) -> Iterator[tuple[str, str]]:
    """Yield each factor's name, with a key for all else about the cell."""
    shape = cell.entry.scenario.shape
    for name in cell.factors:
        others = sorted(item for item in cell.factors.items() if item[0] != name)
        yield (
            name,
            repr((cell.target, cell.method, cell.label, cell.dimension, shape, name, others)),
        )

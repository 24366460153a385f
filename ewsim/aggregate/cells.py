"""The records, gathered by the row and column of a table that they belong to."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewsim.aggregate import paper
from ewsim.aggregate.adjusted_power import with_nulls
from ewsim.aggregate.metrics import METRICS, NOTHING, Mean, Metric, mean_and_error, metric_named
from ewsim.aggregate.validity import TOLERANCE, Validity, validity
from ewsim.arrays import Floats, Ints
from ewsim.config.schema import PAPER_FACTORS, SIZES
from ewsim.data import BETA, TARGETS
from ewsim.records.current import CurrentRecords, Entry, given_order
from ewsim.records.store import PAIR, ROW, positions_by
from ewsim.scenarios import PAPER_PROCESSES
from ewsim.simulation import quirks
from ewsim.simulation.plan import digest
from ewsim.text import InFull, format_value

MOST_CLAUSES = 8
SLIP_MARK = "†"
BY_REPLICATION = ["truth", "estimate", "se", "lower", "upper", "covered", "data_signature"]


class PrintedValue(NamedTuple):
    """A number of a published table."""

    value: float
    rounding: float  # the most that rounding to the printed digits can have moved it
    reps: int
    source: str  # the file's name, or empty for Law & Ritov's own tables
    mcse: float | None = None  # if the table gives it


@dataclass(frozen=True, eq=False)
class Cell:
    """The replications behind one place in a table: one row of a method, in one scenario."""

    table: str
    target: str
    factors: dict[str, Any]
    swept: dict[str, Any]
    label: str
    method: str
    failed: int
    dimension: int
    # For each replication that gave a region, in its first coordinate; `covered` is joint.
    truth: Floats
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    covered: Floats
    rep: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    data_signature: Floats = field(default_factory=lambda: np.empty(0))
    failed_reps: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    left_out: int = 0  # of the failed ones: the method answered, but without this row
    level: float = 0.95
    seconds: float = np.nan  # a call
    seconds_error: float = np.nan
    tuning: Iterable[str] = ()  # as JSON, for each replication that gave a region
    under_null: "Cell | None" = None  # its row where only the true value differs, and is 0
    entry: Entry | None = None
    records_label: str = ""  # `label` may begin with the method's name
    plain_label: str = ""  # if `label` ends with the values of swept keys
    place: int = 0  # of its row, in the user's order
    value_places: dict[str, dict[str, int]] = field(default_factory=dict)  # likewise, by factor
    tolerance: float = TOLERANCE
    printed: dict[str, PrintedValue] = field(default_factory=dict)  # by metric
    measured: dict[str, tuple[float, float]] = field(default_factory=dict)  # by a user's measures

    @property
    def reps(self) -> int:
        return len(self.covered)

    @property
    def metrics(self) -> list[str]:
        return ["coverage", "length"] if self.dimension == 1 else ["coverage"]

    @property
    def scenario(self) -> str:
        """The scenario's id. Cells with the same one saw the same data."""
        return self.entry.scenario.id if self.entry else ""

    @property
    def stream(self) -> str:
        """The hash that seeds its data. Cells with the same one are not independent."""
        return self.entry.scenario.stream if self.entry else ""

    @property
    def is_oracle(self) -> bool:
        return bool(self.entry and self.entry.method.oracle)

    @property
    def imitates_a_slip(self) -> bool:
        return bool(self.entry and quirks.imitates_a_slip(self.entry.method))

    @property
    def competes(self) -> bool:
        """Whether it may have a rank, and be the best against which others are measured."""
        return not (self.is_oracle or self.imitates_a_slip)

    @property
    def coverage_with_failures(self) -> float:
        """The coverage if each failed replication counts as a miss."""
        return float(self.covered.sum() / (self.reps + self.failed))

    @property
    def most_misses(self) -> float:
        """The largest share of misses with which it is valid, with room for a rounding error."""
        return self.tolerance * (1 - self.level) + 1e-12

    @property
    def undercovers(self) -> bool:
        """Whether it missed more often than a valid method may, by chance or not."""
        return 1 - self.coverage_with_failures > self.most_misses

    @property
    def misses(self) -> int:
        """The number of misses, among which a failed replication counts."""
        return self.reps + self.failed - int(self.covered.sum())

    @cached_property
    def validity(self) -> Validity:
        return validity(self.misses, self.reps + self.failed, self.most_misses)

    def metric(self, name: str) -> Metric:
        """Return the user's measure of this name, or else the built-in metric."""
        if name not in self.measured:
            return metric_named(name)
        return Metric(name, "A measure of your own", lambda cell: cell.measured[name], NOTHING)

    def has(self, metric: str) -> bool:
        return (metric in self.measured or metric in METRICS) and self.metric(metric).needs.is_met(
            self
        )

    def is_share(self, metric: str) -> bool:
        return self.has(metric) and self.metric(metric).is_share

    def values(self, metric: str) -> Floats:
        """Return a built-in metric that is a mean, in each replication."""
        by_replication = metric_named(metric).by_replication
        assert by_replication is not None
        return by_replication(self)

    def mean_and_error(self, metric: str) -> Mean:
        """A metric's value, and its Monte Carlo standard error."""
        function = self.metric(metric).of_cell
        is_defined = self.reps or metric in self.measured or metric == "seconds"
        return function(self) if is_defined else (np.nan, np.nan)


def gather_cells(current: CurrentRecords) -> list[Cell]:
    """Group the records into cells, in the order of the tables.

    A method is expected to give every row that it gives anywhere, so a missing row is a failure.
    """
    records, calls = current.records, current.calls
    first, failures = records[records["coordinate"] == 0], records[records["error"].notna()]
    values, reps = first[BY_REPLICATION].to_numpy(float), first["rep"].to_numpy(np.int64)
    notes = np.asarray(first["tuning"], object)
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
                shown = f"{name}: {label}" if is_renamed else label
                failed = len(own) - len(rows)
                cell = Cell(
                    *(table, target, factors, entry.swept, shown, name, failed, dimension),
                    **dict(zip(BY_REPLICATION, values[rows].T, strict=True)),
                    rep=reps[rows],
                    failed_reps=np.setdiff1d(call_reps[own], reps[rows]) if failed else none,
                    left_out=int(has_answer[own].sum())
                    - len(rows)
                    - len(failures_by_row.get(key, none)),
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
    return with_nulls(sorted(cells, key=lambda cell: _position(cell, names)))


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


def quirk_note(cells: Iterable[Cell]) -> str:
    """Return a sentence on the quirks behind these cells, or an empty string."""
    entries = (cell.entry for cell in cells if cell.entry)
    clauses = list({each: None for e in entries for each in quirks.notes(e.scenario, e.method)})
    more = [f"and {len(clauses) - MOST_CLAUSES} more"] if len(clauses) > MOST_CLAUSES else []
    listed = "; ".join(clauses[:MOST_CLAUSES] + more)
    return f"To imitate the printed tables, {listed}." if clauses else ""


def slip_note(cells: Iterable[Cell]) -> str:
    """Return a sentence on the mark of a slip, if one of these cells has it."""
    if not any(cell.imitates_a_slip for cell in cells):
        return ""
    return f"{SLIP_MARK} marks a row that imitates a slip, which reading=corrected mends."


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


def factor_names(cells: Iterable[Cell]) -> list[str]:
    """Return the names of the paper's factors, and then those of any others."""
    others = {name for cell in cells for name in cell.factors} - {*PAPER_FACTORS}
    return PAPER_FACTORS + sorted(others, key=lambda name: (name not in SIZES, name))


def value_order(value: Any) -> tuple[int, float, str]:
    """A sort key: the paper's distributions in its order, numbers by size, and then text."""
    if isinstance(value, int | float):
        return 1, value, ""
    text = format_value(value)
    return (
        (0, list(paper.DISTRIBUTIONS).index(text), "")
        if text in paper.DISTRIBUTIONS
        else (2, 0, text)
    )


def label_order(label: str) -> tuple[int, str]:
    return paper.ROWS.index(label) if label in paper.ROWS else len(paper.ROWS), label


def _position(cell: Cell, names: list[str]) -> tuple[Any, ...]:
    table = paper.TABLES.index(cell.table) if cell.table else len(paper.TABLES)
    factors = [value_order(cell.factors.get(name)) for name in names]
    return table, TARGETS.index(cell.target), factors, label_order(cell.label)


def as_frame(cells: list[Cell], rows: Iterable[tuple[Cell, dict[str, Any]]]) -> pd.DataFrame:
    """Make a data frame from (cell, its own columns), with the cell's factors around those."""
    names = factor_names(cells)
    table = [
        {"table": cell.table, "target": cell.target}
        | {name: format_value(cell.factors.get(name)) for name in PAPER_FACTORS}
        | {"method": cell.label, **own}
        | {name: format_value(cell.factors.get(name)) for name in names[len(PAPER_FACTORS) :]}
        for cell, own in rows
    ]
    return pd.DataFrame(table, columns=None if table else ["table", "target", *names, "method"])

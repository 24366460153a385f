"""The cells of the tables, their order, and the notes that go with them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewsim.aggregate import paper
from ewsim.aggregate.metrics import METRICS, NOTHING, Mean, Metric, Replications, metric_named
from ewsim.aggregate.validity import TOLERANCE, Validity, validity
from ewsim.arrays import Floats
from ewsim.config.hydra_session import changed_switches
from ewsim.config.schema import PAPER_FACTORS, SIZES
from ewsim.records.current import Entry
from ewsim.simulation import quirks
from ewsim.text import format_value, listed

MOST_CLAUSES = 8
SLIP_MARK = "†"


class PrintedValue(NamedTuple):
    """A number of a published table."""

    value: float
    rounding: float  # the most that rounding to the printed digits can have moved it
    reps: int
    source: str  # the file's name, or empty for Law & Ritov's own tables
    mcse: float | None = None  # if the table gives it


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell(Replications):
    """Replications with their place in a table, and what a reader sees beside them."""

    table: str
    target: str
    factors: dict[str, Any]
    swept: dict[str, Any]
    label: str
    method: str
    entry: Entry
    records_label: str = ""  # `label` may begin with the method's name
    plain_label: str = ""  # if `label` ends with the values of swept keys
    place: int = 0  # of its row, in the user's order
    value_places: dict[str, dict[str, int]] = field(default_factory=dict)  # likewise, by factor
    tolerance: float = TOLERANCE
    printed: dict[str, PrintedValue] = field(default_factory=dict)  # by metric
    measured: dict[str, tuple[float, float]] = field(default_factory=dict)  # by a user's measures
    measured_values: dict[str, Floats] = field(default_factory=dict)  # of those that are means
    is_difference: bool = False  # from another cell; it then has only what is `measured`

    @property
    def metrics(self) -> list[str]:
        return ["coverage", "length"] if self.dimension == 1 else ["coverage"]

    @property
    def parts(self) -> Sequence["Cell"]:
        """The cells that it stands for, which are several if it is an average."""
        return [self]

    @property
    def scenario(self) -> str:
        """The scenario's id. Cells with the same one saw the same data."""
        return self.entry.scenario.id

    @property
    def stream(self) -> str:
        """The hash that seeds its data. Cells with the same one are not independent."""
        return self.entry.scenario.stream

    @property
    def reading(self) -> str:
        return self.entry.plan.reading

    @cached_property
    def changed_switches(self) -> str:
        """The keys by which its run departs from its reading."""
        return " ".join(changed_switches(self.entry.plan.config["reading"]))

    @property
    def is_oracle(self) -> bool:
        return self.entry.method.oracle

    @property
    def imitates_a_slip(self) -> bool:
        return quirks.imitates_a_slip(self.entry.method)

    @property
    def competes(self) -> bool:
        """Whether it may have a rank, and be the best against which others are measured."""
        return not (self.is_oracle or self.imitates_a_slip)

    @property
    def most_misses(self) -> float:
        """The largest share of misses with which it is valid, with room for a rounding error."""
        return self.tolerance * (1 - self.level) + 1e-12

    @property
    def undercovers(self) -> bool:
        """Whether it missed more often than a valid method may, by chance or not."""
        return 1 - self.coverage_with_failures > self.most_misses

    @cached_property
    def validity(self) -> Validity:
        if self.repeats_its_data:
            return Validity.UNDECIDED
        return validity(self.misses, self.reps + self.failed, self.most_misses)

    def metric(self, name: str) -> Metric:
        """Return the user's measure of this name, or else the built-in metric."""
        if name not in self.measured:
            return metric_named(name)
        return Metric(name, "A measure of your own", lambda _: self.measured[name], NOTHING)

    def has(self, metric: str) -> bool:
        is_known = metric in self.measured or (metric in METRICS and not self.is_difference)
        return is_known and self.metric(metric).needs.is_met(self)

    def is_share(self, metric: str) -> bool:
        return self.has(metric) and self.metric(metric).is_share

    def is_a_mean(self, metric: str) -> bool:
        return metric in self.measured_values or self.metric(metric).by_replication is not None

    def reps_of(self, metric: str) -> int:
        """Count the replications in which a metric is defined."""
        own = (cell.measured_values.get(metric, cell.covered) for cell in self.parts)
        return self.reps if self.is_difference else sum(int((v == v).sum()) for v in own)

    def values(self, metric: str) -> Floats:
        """Return a metric that is a mean, in each replication."""
        if metric in self.measured_values:
            return self.measured_values[metric]
        by_replication = metric_named(metric).by_replication
        assert by_replication is not None
        with np.errstate(over="ignore"):
            return by_replication(self)

    def mean_and_error(self, metric: str) -> Mean:
        """A metric's value, and its Monte Carlo standard error."""
        if self.reps or metric in self.measured or metric == "seconds":
            return self.metric(metric).of(self)
        return np.nan, np.nan


def quirk_note(cells: Iterable[Cell]) -> str:
    """Return a sentence on the quirks behind these cells, or an empty string."""
    entries = (cell.entry for cell in cells)
    clauses = list({each: None for e in entries for each in quirks.notes(e.scenario, e.method)})
    more = [f"and {len(clauses) - MOST_CLAUSES} more"] if len(clauses) > MOST_CLAUSES else []
    listed = "; ".join(clauses[:MOST_CLAUSES] + more)
    return f"To imitate the printed tables, {listed}." if clauses else ""


def label_note(cells: Iterable[Cell]) -> str:
    """Return a sentence on where these cells' data are not as labelled, or an empty string."""
    by_dist: dict[str, dict[str, None]] = defaultdict(dict)
    for scenario in {c.scenario: c.entry.scenario for c in cells}.values():
        for clause in quirks.mislabellings(scenario):
            by_dist[scenario.factors["dist"]][clause] = None
    parts = [f"for {dist}, {listed([*own], MOST_CLAUSES)}" for dist, own in by_dist.items()]
    return f"The data are not as labelled: {'; '.join(parts)}." if parts else ""


def imitation_note(cells: Sequence[Cell]) -> str:
    """Return all that these cells do only to imitate the printed tables."""
    return f"{quirk_note(cells)} {label_note(cells)}".strip()


def slip_note(cells: Iterable[Cell]) -> str:
    """Return a sentence on the mark of a slip, if one of these cells has it."""
    if not any(cell.imitates_a_slip for cell in cells):
        return ""
    return f"{SLIP_MARK} marks a row that imitates a slip, which reading=corrected mends."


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

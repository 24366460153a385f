"""The options of `ewsim tables`."""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ewsim.aggregate.cells import Cell
from ewsim.aggregate.grouping import labels_of, with_values
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.naming import NULL, factor_named, symbol
from ewsim.aggregate.published import PrintedRow, with_papers_values, with_published_values
from ewsim.aggregate.summary import Measure, measured
from ewsim.aggregate.validity import TOLERANCE
from ewsim.errors import InputError, require, unknown
from ewsim.notices import notify
from ewsim.plugins.plugin import locate
from ewsim.records.current import CurrentRecords
from ewsim.records.output_files import OutputFiles
from ewsim.settings import require_switches
from ewsim.text import format_value

OPTIONS_FILE = "view.json"  # tells `verify` how the summaries were made


@dataclass(frozen=True)
class TableOptions:
    """What the tables show, and how."""

    methods: Sequence[str] = ()
    against: str | None = None
    measures: Sequence[str] = ()  # import paths
    booktabs: bool = False
    metrics: Sequence[str] = ()
    digits: int = 3
    names: Mapping[str, str] = field(default_factory=dict)  # what to show in place of each
    transpose: bool = False
    mcse: bool = False
    tolerance: float = TOLERANCE
    published: str = ""  # the name of a file, whose rows follow so that `verify` does not need it
    published_rows: Sequence[Sequence[Any]] = ()
    where: Mapping[str, Any] = field(default_factory=dict)  # the values to keep, by factor
    by: Sequence[str] = ()  # the factors that are not averaged over

    def __post_init__(self) -> None:
        require_switches(booktabs=self.booktabs, transpose=self.transpose, mcse=self.mcse)
        example = '{"q": 3, "rho": [0, 0.8]}'
        require(isinstance(self.where, Mapping), f"where must be a dict, such as {example}")
        is_count = isinstance(self.digits, int) and 0 <= self.digits <= 10
        require(is_count, f"digits must be a whole number from 0 to 10, not {self.digits!r}")
        require(
            1 <= self.tolerance < math.inf,
            f"tolerance is a multiple of the nominal rate of misses, so it must be 1 or more, "
            f"not {self.tolerance:g}",
        )

    @property
    def are_default(self) -> bool:
        return self.as_json() == TableOptions().as_json()

    def as_json(self) -> str:
        return json.dumps(asdict(self), indent=2) + "\n"

    @classmethod
    def stored_in(cls, folder: Path) -> "TableOptions":
        path, is_stored = folder / OPTIONS_FILE, OutputFiles(folder).has(OPTIONS_FILE)
        try:
            return cls(**json.loads(path.read_text())) if is_stored else cls()
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged: run `ewsim tables` again") from error

    def applied(self, cells: list[Cell], current: CurrentRecords) -> tuple[list[Cell], list[str]]:
        """Give the cells their measures, tolerance and printed values.

        Also describe each published row that could not be given to a cell.
        """
        measures = measures_at(self.measures)
        cells = [
            replace(cell, tolerance=self.tolerance) for cell in measured(cells, current, measures)
        ]
        if not self.published:
            return with_papers_values(cells), []
        rows = [PrintedRow(*row) for row in self.published_rows]
        return with_published_values(cells, rows, self.published)

    def require_known(self, cells: Sequence[Cell]) -> None:
        """Refuse a metric that the options give and the cells do not have."""
        measures = {name: None for cell in cells for name in cell.measured}
        for metric in self.metrics:
            if metric not in METRICS | measures:
                raise unknown("metric", metric, METRICS | measures)
            if not any(cell.has(metric) for cell in cells):
                raise InputError(f"{metric} needs {METRICS[metric].needs.text}, and there is none")

    def require_known_names(self, cells: Sequence[Cell], measures: Collection[str] = ()) -> None:
        """Refuse a name that replaces nothing in the whole study, and warn of one in LaTeX."""
        for name in self.names.keys() - self.known_names(cells).keys() - set(measures):
            raise unknown("name to replace", name, sorted(_texts(cells)))
        for name in filter(re.compile(r"\$.*\\[a-zA-Z].*\$").search, map(str, self.names.values())):
            notify(f"note: {name} is printed as it is. For a Greek letter, type it, as in φ")

    def known_names(self, cells: Sequence[Cell]) -> dict[str, str]:
        """Return those of the names that replace something in these cells."""
        texts = _texts(cells) if self.names else set()
        texts |= set(map(symbol, texts))
        return {old: new for old, new in self.names.items() if old in texts}

    def chosen(self, cells: Sequence[Cell]) -> list[Cell]:
        """Keep the cells of the chosen scenarios and methods, and mark them with their order."""
        kept = list(cells)
        for name, values in self.where.items():
            kept = with_values(kept, factor_named(name, kept), values)
        if not self.methods:
            return kept
        labels = [label for name in self.methods for label in labels_named(name, cells)]
        present = {cell.label for cell in kept}
        for label in labels:
            require(label in present, f"{label} was not run on any of the chosen scenarios")
        return [
            replace(cell, place=labels.index(cell.label)) for cell in kept if cell.label in labels
        ]


def _texts(cells: Sequence[Cell]) -> set[str]:
    texts = {NULL, *METRICS, *(metric.heading for metric in METRICS.values())}
    for cell in cells:
        texts |= {cell.label, cell.target, *cell.measured, *cell.factors}
        texts.update(map(format_value, cell.factors.values()))
    return texts


def measures_at(paths: Sequence[str]) -> dict[str, Measure]:
    """Import the measures at these paths, and return them by name."""
    by_name = {path.rpartition(".")[2]: path for path in paths}
    require(len(by_name) == len(set(paths)), "two measures have the same name: rename one")
    return {name: locate("measure", path)[1] for name, path in by_name.items()}


def labels_named(name: str, cells: Sequence[Cell]) -> list[str]:
    """Return the row with this label, or else all rows of the method with this name."""
    labels = labels_of(cell for cell in cells if cell.label == name)
    labels = labels or labels_of(cell for cell in cells if cell.method == name)
    if not labels:
        raise unknown("method", name, [*labels_of(cells), *(cell.method for cell in cells)])
    return labels

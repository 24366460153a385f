"""The options of `ewsim tables`."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from ewsim.aggregate.cells import Cell
from ewsim.aggregate.grouping import labels_of
from ewsim.errors import InputError, unknown

OPTIONS_FILE = "view.json"  # tells `verify` how the summaries were made


@dataclass(frozen=True)
class TableOptions:
    """The methods to show, the one to compare against, further measures, and the LaTeX style."""

    methods: Sequence[str] = ()
    against: str | None = None
    measures: Sequence[str] = ()  # import paths
    booktabs: bool = False

    def as_json(self) -> str:
        return json.dumps(asdict(self), indent=2) + "\n"

    @classmethod
    def stored_in(cls, folder: Path) -> "TableOptions":
        path = folder / OPTIONS_FILE
        try:
            return cls(**json.loads(path.read_text())) if path.is_file() else cls()
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged: run `ewsim tables` again") from error

    def chosen(self, cells: Sequence[Cell]) -> list[Cell]:
        """Keep the cells of the chosen methods, and mark them with their order."""
        if not self.methods:
            return list(cells)
        labels = [label for name in self.methods for label in labels_named(name, cells)]
        return [
            replace(cell, place=labels.index(cell.label)) for cell in cells if cell.label in labels
        ]


def labels_named(name: str, cells: Sequence[Cell]) -> list[str]:
    """Return the row with this label, or else all rows of the method with this name."""
    labels = labels_of(cell for cell in cells if cell.label == name)
    labels = labels or labels_of(cell for cell in cells if cell.method == name)
    if not labels:
        raise unknown("method", name, [*labels_of(cells), *(cell.method for cell in cells)])
    return labels

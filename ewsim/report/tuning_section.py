"""The report's section on what the methods' `tuning` notes were."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ewsim.aggregate.cells import Cell
from ewsim.aggregate.grouping import columns_of, describe, grouped, symbol, varying_factors
from ewsim.aggregate.tuning import AT_AN_END, Note, notes_of
from ewsim.text import counted, listed

MOST_ROWS, MOST_NOTES = 600, 8  # in all tables together, and in one row
_CHOICES = {"alpha": "temperature", "u": "model size"}
_FITS = {"x": " for X", "y": " for Y", "noise": " for the noise", "": ""}


class TuningTable(NamedTuple):
    """One method's notes for one target, with a row for each scenario."""

    title: str
    notes: list[str]
    rows: list[tuple[str, list[str]]]


class TuningSection(NamedTuple):
    warnings: list[str]
    tables: list[TuningTable]
    is_abridged: bool


def tuning_section(cells: Sequence[Cell]) -> TuningSection:
    warnings, tables = [], []
    for (method, target), own in grouped(cells, lambda cell: (cell.method, cell.target)).items():
        varying, columns = varying_factors(own), columns_of(own)
        rows: list[tuple[str, list[Note]]] = []
        for column in columns:
            place, notes = describe(column[0], varying) or "all", list(map(notes_of, column))
            if all(each == notes[0] for each in notes):  # as for EW's three forms
                rows.append((place, notes[0]))
            else:
                rows += [(f"{c.label}, {place}", n) for c, n in zip(column, notes, strict=True)]
        title = f"{method}, for {symbol(target)}"
        warnings += _at_an_end(title, rows)
        if names := list(dict.fromkeys(note.name for _, notes in rows for note in notes)):
            texts = [(place, {note.name: _text(note) for note in notes}) for place, notes in rows]
            lines = [(place, [own.get(n, "") for n in names[:MOST_NOTES]]) for place, own in texts]
            tables.append(TuningTable(title, names, lines))
    most = max(MOST_ROWS // max(len(tables), 1), 1)
    shown = [TuningTable(t.title, t.notes[:MOST_NOTES], t.rows[:most]) for t in tables[:MOST_ROWS]]
    return TuningSection(warnings, shown, shown != tables)


def _at_an_end(title: str, rows: Sequence[tuple[str, list[Note]]]) -> list[str]:
    places: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for place, notes in rows:
        for note in (note for note in notes if note.grid_end[0]):
            fit, _, choice = note.name.rpartition(".")
            key = f"{_CHOICES[choice]}{_FITS[fit.rstrip('0123456789')]}", *note.grid_end
            if f"({place})" not in places[key][-1:]:
                places[key].append(f"({place})")
    return [
        f"{title}: the {choice} is the {end} of its grid, {value}, in over {AT_AN_END:.0%} of the "
        f"calls in {len(own):,} of {counted(len(rows), 'scenario')}"
        + (f": {listed(own, 3)}" if len(own) < len(rows) else "")
        for (choice, end, value), own in places.items()
    ]


def _text(note: Note) -> str:
    parts = [f"{value[:40]}: {share:.0%}" for value, share in note.shares.items()]
    if note.quantiles:
        median, low, high = (note.quantiles[chance] for chance in (0.5, 0.05, 0.95))
        parts.insert(0, f"{median:.3g} ({low:.3g} to {high:.3g})")
    return ", ".join(parts)

"""The report: one HTML file that needs nothing else."""

import base64
import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import yaml
from markupsafe import Markup, escape

from ewsim.aggregate.cells import Cell, factor_names, value_order
from ewsim.aggregate.comparison import CAUSE_TEXTS, Agreement, by_swept_keys
from ewsim.aggregate.grouping import columns_of, grouped, labels_of, varying_factors
from ewsim.aggregate.naming import describe, symbol
from ewsim.aggregate.tuning import AT_AN_END, Note, notes_of
from ewsim.aggregate.validity import TOLERANCE
from ewsim.config.schema import SIZES
from ewsim.records.current import Entry
from ewsim.report import glossary, style
from ewsim.report.layout import Table, digits
from ewsim.report.overview import overviews
from ewsim.report.study_result import StudyResult
from ewsim.report.tables import SUBSCRIPTED
from ewsim.text import counted, format_value, listed

MOST_ERRORS = 50
# The page shows tables and figures up to these, and links to the files for the rest.
MOST_PLACES, MOST_IMAGE_BYTES = 8000, 3_000_000
MOST_OPTIONS = 200  # of a factor that gets a filter
MOST_LINES = 200  # of points of a sweep
MOST_ROWS, MOST_NOTES = 600, 8  # in all tables together, and in one row
_CHOICES = {"alpha": "temperature", "u": "model size"}
_FITS = {"x": " for X", "y": " for Y", "noise": " for the noise", "": ""}


def render(
    result: StudyResult,
    cells: list[Cell],
    ranking: pd.DataFrame,
    tables: Sequence[Table],
    images: Sequence[tuple[str, bytes]],
    unmatched: Sequence[str],
    where: Mapping[str, Any],
) -> str:
    """Return the report's HTML for the chosen cells.

    `images` holds captions and PNG files, and `unmatched` the published rows without a cell.
    `where` has chosen the cells' scenarios.
    """
    current, labels = result.results, labels_of(cells)
    latest, calls = current.plans[-1], current.calls
    settings = {key: latest.config[key] for key in ("seed", "level", "reps", "reading")}
    methods = {entry.method.name: entry.method.as_written for entry in current.entries}
    factors = [name for name in factor_names(cells) if any(name in cell.factors for cell in cells)]
    filters = _Filters(cells, factors, labels)
    used = [
        *labels,
        *map(symbol, factors),
        *(symbol(cell.target) for cell in cells),
        *(block for table in tables for block, _ in table.blocks),
    ]
    shown_tables = _first(tables, (table.size for table in tables), MOST_PLACES)
    shown_images = _first(images, (len(png) for _, png in images), MOST_IMAGE_BYTES)
    papers_table = next((table for table in shown_tables if table.number), None)
    published = next((each.source for cell in cells for each in cell.printed.values()), "")
    styles = style.line_styles(labels_of(result.cells))
    return _template().render(
        scenario_code=filters.scenario,
        method_code=filters.method,
        config=latest.config,
        swept=sorted({name for entry in current.entries for name in entry.swept}),
        simulated=_simulated(current.entries, result.cells),
        where=[f"{symbol(name)} = {', '.join(map(str, own))}" for name, own in where.items()],
        borrowing=current.borrowing_note,
        papers_table=papers_table,
        is_a_reproduction=papers_table and all(cell.printed for cell in cells) and not published,
        tolerance=cells[0].tolerance if cells else TOLERANCE,
        published=published,
        unmatched=unmatched,
        calls=len(calls),
        labels=labels,
        colours=[styles[label]["color"] for label in labels],
        filters={symbol(name): values for name, values in filters.options.items()},
        overviews=overviews(cells, ranking),
        **_agreement(cells),
        doubts=result.doubts,
        tuning=tuning_section(cells),
        most_lines=MOST_LINES,
        tables=shown_tables,
        further_tables=len(tables) - len(shown_tables),
        further_figures=len(images) - len(shown_images),
        images=[(caption, base64.b64encode(png).decode()) for caption, png in shown_images],
        glossary=glossary.explained(used, {each.scenario.process for each in current.entries}),
        failed=int(calls["error"].notna().sum()),
        failures=result.failures.head(MOST_ERRORS).to_numpy().tolist(),
        warnings=result.warnings.head(MOST_ERRORS).to_numpy().tolist(),
        times=calls.groupby("method", observed=True)["seconds"].agg(["size", "mean", "sum"]),
        set_aside=current.set_aside,
        damaged=[path.name for path in current.damaged],
        settings=yaml.safe_dump(
            settings | {"methods": methods, "environment": latest.environment},
            default_flow_style=None,
            sort_keys=False,
            allow_unicode=True,
        ),
    )


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ewsim.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"digits": digits, "subscripted": _subscripted}
    return environment.get_template("report.html.jinja")


def _simulated(entries: Sequence[Entry], cells: Sequence[Cell]) -> str:
    """Return a sentence on the scenarios, their sizes and their replications."""

    def span(values: Sequence[Any]) -> str:
        low, high = min(values), max(values)
        return f"{low:,.10g}" if low == high else f"{low:,.10g} to {high:,.10g}"

    scenarios = {entry.scenario.id: entry.scenario for entry in entries}.values()
    processes = listed(list(dict.fromkeys(each.process for each in scenarios)), 4)
    # A factor comes first, since a process may count its columns otherwise than the data's shape.
    shapes: list[Any] = [
        [each.factors.get(name, size) for name, size in itertools.zip_longest(SIZES, each.shape)]
        for each in scenarios
    ]
    sizes = [
        f"{name} = {span(own)}"
        for name, own in zip(SIZES, zip(*shapes, strict=True), strict=False)
        if all(isinstance(value, int) for value in own)
    ]
    reps = span([cell.reps + cell.failed for cell in cells] or [0])
    return (
        f"{counted(len(scenarios), 'scenario')} (process: {processes}), with {', '.join(sizes)}"
        f"{' and ' if sizes else ''}{reps} replication{'' if reps == '1' else 's'} each, "
        f"at the level {span([each.level for each in scenarios] or [0])}"
    )


def _subscripted(text: str) -> Markup:
    """Escape a label, and lower the part of ewsim's own names that follows the underscore."""
    return Markup(re.sub(rf"{SUBSCRIPTED.pattern}|\b(SNR)_([XY])\b", _lowered, escape(text)))


def _lowered(found: re.Match[str]) -> str:
    return "{}<sub>{}</sub>".format(*found[0].split("_"))


def _first(items: Sequence[Any], sizes: Iterable[int], room: int) -> Sequence[Any]:
    """Return as many of the first items as fit in the room."""
    return items[: sum(total <= room for total in itertools.accumulate(sizes))]


class _Filters:
    """The options of the page's filters. Its script sees only their positions, never their text."""

    def __init__(self, cells: Sequence[Cell], factors: Iterable[str], labels: list[str]) -> None:
        self._places = {label: place for place, label in enumerate(labels)}
        self.options: dict[str, list[str]] = {}
        for name in factors:
            values = (cell.factors[name] for cell in cells if name in cell.factors)
            spelled = list(dict.fromkeys(map(format_value, sorted(values, key=value_order))))
            if name == "q" and "0" in spelled:  # which stands for the variances
                spelled.remove("0")
            if 1 < len(spelled) <= MOST_OPTIONS:
                self.options[name] = spelled

    def scenario(self, factors: dict[str, Any]) -> str:
        """For each filter, the position of the scenario's value, or -1 if it has none."""
        texts = ((format_value(factors.get(name)), values) for name, values in self.options.items())
        return " ".join(str(values.index(text) if text in values else -1) for text, values in texts)

    def method(self, label: str) -> int:
        """Return the position of a label, ignoring any swept keys at its end."""
        while label not in self._places and " (" in label:
            label = label.rpartition(" (")[0]
        return self._places[label]


def _agreement(cells: list[Cell]) -> dict[str, Any]:
    points, labels = by_swept_keys(cells), labels_of(cells)
    by_method, by_table = [], []
    if len(points) == 1:
        (compared,) = points.values()
        by_method = [Agreement.of(*group) for group in compared.groupby("method")]
        by_table = [
            Agreement.of(f"Table {name}", rows)
            for name, rows in compared.groupby("table", sort=False)
            if name
        ]
    found = {cause for compared in points.values() for cause in compared["cause"]}
    return {
        "agreements": [Agreement.of(*point) for point in points.items()],
        "by_method": sorted(by_method, key=lambda each: labels.index(each.name)),
        "by_table": by_table,
        "causes": {name: text for name, text in CAUSE_TEXTS.items() if name in found},
    }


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

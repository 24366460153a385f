"""Arranging cells into tables like the paper's, independent of any output format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ewsim.aggregate import grouping, paper
from ewsim.aggregate.averages import Average, averaged, averaging_note
from ewsim.aggregate.cells import SLIP_MARK, Cell, factor_names, imitation_note, slip_note
from ewsim.aggregate.comparison import Verdict, verdict
from ewsim.aggregate.grouping import columns_of, grouped, values_of, varying_factors
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.naming import heading_of, shown_label, shown_name, symbol, value_text
from ewsim.aggregate.table_options import TableOptions
from ewsim.aggregate.validity import Validity
from ewsim.data import BETA
from ewsim.text import counted

MOST_COLUMNS = 8  # of scenarios, for which swept keys stay columns
ABSENT = "–"
_SHADES = {Validity.INVALID: "under", Validity.UNDECIDED: "undecided"}


class Number(NamedTuple):
    """What one place in a table shows."""

    value: float
    mcse: float
    failed: int
    verdict: Verdict | None
    shade: str  # of a coverage that is not shown to be valid
    defined: int | None  # the replications in which it is, unless those are all


class Line(NamedTuple):
    """A row of numbers, with the texts to its left."""

    stubs: list[str]
    numbers: list[Number | None]
    label: str  # the method's own, or empty if the row is a scenario


@dataclass(frozen=True)
class Table:
    """A table's content, ready to be written as Markdown, LaTeX or HTML."""

    name: str  # of its files
    number: str  # the paper's, or empty
    title: str
    caption: str
    header: list[tuple[list[str], list[str]]]  # rows of stubs, each with a text for every column
    blocks: list[tuple[str, list[Line]]]  # one for each metric
    note: str
    options: TableOptions
    scenarios: list[dict[str, Any]]  # each column's factors, unless it is transposed
    are_differences: bool = False  # whose errors are shown as 95% intervals

    @property
    def size(self) -> int:
        """The number of its places, the header's included."""
        return len(self.scenarios) * (len(self.header) + sum(len(rows) for _, rows in self.blocks))

    def shown(self, number: Number | None, *, with_mcse: bool = False) -> tuple[str, str]:
        """Return a place's value as text, and its error and failures as far as they are shown."""
        if number is None:
            return ABSENT, ""
        value, mcse, places, extras = number.value, number.mcse, self.options.digits, []
        # Tiny units need an exponent, but a bias that is tiny beside its error does not.
        is_tiny = 0 < np.nanmax([abs(value), mcse, 0]) < 0.5 * 10.0 ** -max(places, 3)
        text = partial(digits, places=places, exponent=is_tiny)
        if np.isfinite(mcse) and self.are_differences:
            extras.append(f"[{text(value - 1.96 * mcse)}, {text(value + 1.96 * mcse)}]")
        elif np.isfinite(mcse) and (with_mcse or self.options.mcse):
            extras.append(f"({text(mcse)})")
        if number.defined is not None:
            extras.append(f"of {number.defined}")
        if number.failed:
            extras.append(f"{number.failed} failed")
        return text(value) or "n/a", " ".join(extras)


def lay_out(cells: list[Cell], options: TableOptions) -> list[Table]:
    """Arrange the paper's study into its tables, and any other into one table for each target."""
    options.require_known(cells := averaged(cells, options.by))
    numbers, tables = _papers_numbers(cells), []
    for number, members in grouped(cells, lambda cell: cell.table).items():
        if number in numbers:
            members = _side_by_side(members)
            header = ["snr_x", "rho", "s"] if members[0].target == BETA else ["dist", "rho"]
            header += [name for name in varying_factors(members) if name not in header]
            table = _table(members, header, options, "Simulations")
            name, title = f"table_{number.lower()}", f"Table {number}"
            note = f"{_reading_note(members)} {table.note}".strip()
            tables.append(replace(table, name=name, number=number, title=title, note=note))
    others = grouped((cell for cell in cells if cell.table not in numbers), lambda c: c.target)
    tables += [whole_table(_side_by_side(members), options) for members in others.values()]
    return [table for table in tables if table.blocks]


def _reading_note(cells: list[Cell]) -> str:
    """Say which reading one of the paper's tables has, unless a sweep gives it several."""
    (name, changes), *others = {(cell.reading, cell.changed_switches) for cell in cells}
    return "" if others else f"The reading is {name}{changes and f', but with {changes}'}."


def _papers_numbers(cells: list[Cell]) -> set[str]:
    """Return the numbers of the paper's tables that stand by themselves.

    Those are the tables of `study=paper`, and of any study that keeps within one for a target.
    """

    def study(cell: Cell) -> tuple[str, str]:
        return cell.entry.plan.config["study"]["name"], cell.target

    numbers: set[str] = set()
    for (name, _), members in grouped(cells, study).items():
        by_table = grouped(members, lambda cell: cell.table)
        if len(by_table) == 1 or (name == "paper" and "" not in by_table):
            numbers |= by_table.keys()
        elif name == "paper":  # with further scenarios, so only its finished tables
            numbers |= {key for key, own in by_table.items() if len(columns_of(own)) >= 6}
    return numbers - {""}


def whole_table(cells: list[Cell], options: TableOptions, *, marks_slips: bool = True) -> Table:
    """Arrange the cells of one target into one table, with the factors that vary as its header."""
    return _table(cells, _header(cells), options, "Results", marks_slips=marks_slips)


def tables_of_differences(
    differences: list[Cell], options: TableOptions, references: list[Cell]
) -> Iterator[Table]:
    """Arrange the paired differences from `options.against` into a table for each target."""
    against = options.names.get(str(options.against), options.against)
    if slip := slip_note(references):
        against = f"{against}{SLIP_MARK}"
    for target, members in grouped(
        averaged(differences, options.by), lambda cell: cell.target
    ).items():
        members = _side_by_side(members)
        subject = f"Differences from {against}"
        table = _table(
            members, _header(members), replace(options, metrics=()), subject, are_differences=True
        )
        name, title = f"table_paired_{target}", f"Differences for {symbol(target)}"
        note = table.note if slip in table.note else f"{slip} {table.note}".strip()
        yield replace(table, name=name, title=title, note=note)


def _header(cells: list[Cell]) -> list[str]:
    return varying_factors(cells) or ["n" if "n" in cells[0].factors else "process"]


def _side_by_side(cells: list[Cell]) -> list[Cell]:
    """Leave the values of swept keys as columns if they fit, and otherwise make them rows."""
    if len(columns_of(cells)) <= MOST_COLUMNS:
        return cells
    own = [name for name in factor_names(cells) if not any(name in cell.swept for cell in cells)]
    return grouping.with_swept_in_labels(cells, lambda cell: values_of(cell, own))


def _table(
    cells: list[Cell],
    header: list[str],
    options: TableOptions,
    subject: str,
    are_differences: bool = False,
    marks_slips: bool = True,
) -> Table:
    """Make a table with a column for each scenario. `subject` begins its caption."""
    shown = partial(shown_name, options.names)
    columns = [{cell.label: cell for cell in column} for column in columns_of(cells)]
    firsts = [next(iter(column.values())) for column in columns]
    heads = [
        ([shown(name, symbol(name))], [shown(value_text(cell, name)) or ABSENT for cell in firsts])
        for name in header
    ]
    added = (name for cell in cells for name in (*cell.measured, *cell.printed))
    stubs = {cell.label: shown_label(options.names, cell) for cell in cells}
    if marks_slips:
        stubs |= {c.label: stubs[c.label] + SLIP_MARK for c in cells if c.imitates_a_slip}
    blocks = []
    # A region has no length. Its width is shown, except in a table that imitates a printed one.
    sizes = ["length", *("width" for cell in cells if cell.dimension > 1 and not cell.printed)]
    for metric in dict.fromkeys(options.metrics or ["coverage", *sizes, *added]):
        lines = [
            Line([stubs[label]], [_number(column.get(label), metric) for column in columns], label)
            for label in grouping.labels_of(cell for cell in cells if cell.has(metric))
        ]
        if lines:
            blocks.append((shown(metric, heading_of(metric, cells)), lines))

    target = cells[0].target
    caption = f"{subject} for {shown(target, symbol(target))}{_setting(cells, header, shown)}"
    parts = [part for cell in cells for part in cell.parts]
    precision = f"{averaging_note(cells)} {_precision(parts, blocks, options, are_differences)}"
    notes = [slip_note(parts), imitation_note(parts)]
    if any(cell.reps_of(name) < cell.reps for cell in cells for name in cell.measured):
        notes.append("Beside a measure stands the number of replications in which it is defined.")
    if any(cell.repeats_its_data for cell in parts):
        notes.append("Some scenarios repeat their data sets, and so have no Monte Carlo error.")
    if any(cell.failed for cell in cells):
        notes.append("Failed replications are counted and left out of the averages.")
    if any(number is None for _, lines in blocks for line in lines for number in line.numbers):
        notes.append("A dash stands where a method was not run, or a region has no length.")
    for name in (name for name in options.metrics if name in METRICS):
        if not all(cell.has(name) for cell in cells):
            notes.append(f"{shown(name, METRICS[name].heading)} needs {METRICS[name].needs.text}.")
    table = Table(
        f"table_{target}",
        "",
        f"Table for {symbol(target)}",
        f"{caption}. {precision.strip()}",
        heads,
        blocks,
        " ".join(filter(None, notes)),
        options,
        [cell.factors for cell in firsts],
        are_differences,
    )
    return _transposed(table) if options.transpose else table


def _setting(cells: list[Cell], header: list[str], shown: Callable[..., str]) -> str:
    """Spell out the factors that are the same in all of a table."""
    first, parts = cells[0], []
    for name in (name for name in factor_names(cells) if name not in header):
        (value,) = values_of(first, [name])
        if name == "dist" and first.table:
            parts.append(f"{paper.DISTRIBUTIONS[value]} design")
        elif value and (name, value) != ("q", "0"):
            parts.append(f"{shown(name, symbol(name))} = {shown(value)}")
    return f" with {', '.join(parts)}" if parts else ""


def _precision(
    cells: list[Cell], blocks: list[tuple[str, list[Line]]], options: TableOptions, has_ends: bool
) -> str:
    """Return a sentence on the replications and their Monte Carlo errors."""
    fewest, most = (limit(cell.reps + cell.failed for cell in cells) for limit in (min, max))
    count = (
        f"{fewest:,} to {most:,} replications" if fewest < most else counted(most, "replication")
    )
    if has_ends:
        return f"They are paired over {count}, with 95% Monte Carlo intervals in brackets."
    if options.mcse:
        return f"Monte Carlo standard errors over {count} are in parentheses."
    largest = []
    for block, lines in blocks:
        errors = [each.mcse for line in lines for each in line.numbers if each]
        # A share of 0 or 1 has an estimated error of 0, which says nothing of its true one.
        if finite := [error for error in errors if 0 < error < np.inf]:
            lacks = any(
                n and np.isfinite(n.value) and np.isnan(n.mcse) for r in lines for n in r.numbers
            )
            largest.append(f"{max(finite):.2g} for {block}{' (some have none)' if lacks else ''}")
    errors_text = f"The largest Monte Carlo standard error over {count} is {' and '.join(largest)}."
    return errors_text if largest else f"It rests on {count}."


def _transposed(table: Table) -> Table:
    """Give each method a column, and each scenario a row in every block."""
    methods = {line.label: line.stubs[0] for _, lines in table.blocks for line in lines}
    factors = [stubs[0] for stubs, _ in table.header]
    scenarios = list(zip(*(values for _, values in table.header), strict=True))
    blocks = []
    for block, lines in table.blocks:
        numbers = {line.label: line.numbers for line in lines}
        rows = [
            Line(list(stubs), [numbers[m][i] if m in numbers else None for m in methods], "")
            for i, stubs in enumerate(scenarios)
        ]
        blocks.append((block, [row for row in rows if any(row.numbers)]))
    return replace(table, header=[(factors, list(methods.values()))], blocks=blocks, scenarios=[])


def _number(cell: Cell | None, metric: str) -> Number | None:
    if cell is None or not cell.has(metric):
        return None
    is_judged = metric == "coverage" and not cell.is_difference and not isinstance(cell, Average)
    shade = _SHADES.get(cell.validity, "") if is_judged else ""
    defined = count if (count := cell.reps_of(metric)) < cell.reps else None
    return Number(*cell.mean_and_error(metric), cell.failed, verdict(cell, metric), shade, defined)


def digits(number: float, places: int = 3, exponent: bool = False) -> str:
    """Format a number with so many decimals, or with an exponent if it is very large."""
    if np.isnan(number):
        return ""
    return f"{number:.1e}" if exponent or abs(number) >= 1e5 else f"{number:z.{places}f}"

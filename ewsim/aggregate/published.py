"""Reading a published table, and finding the cell that each of its numbers stands for.

Law & Ritov's own tables are in `published.csv`, and go through the same code as a user's.
"""

import difflib
import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ewsim.aggregate.cells import Cell, PrintedValue, factor_names
from ewsim.aggregate.metrics import METRICS
from ewsim.aggregate.naming import symbol
from ewsim.config.readings import CORRECTED
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.names import clean, find_column, has_name
from ewsim.datafiles.numerals import MISSING, MISSING_AMONG_NUMBERS, parse_number, plain_numeral
from ewsim.datafiles.sheet import Hints
from ewsim.errors import InputError, require, unknown
from ewsim.notices import notify
from ewsim.text import format_value

PAPERS_REPS = 500
MOST_NEAREST = 30  # rows for which the nearest cell is looked up, since that takes long
COARSEST = 0.05  # the most that rounding explains: of a number up to 1, or else as a share of it
_COLUMNS = ("method", "metric", "value", "reps")
_METRICS = {text.casefold(): name for name, own in METRICS.items() for text in (name, own.heading)}


class PrintedRow(NamedTuple):
    """One number of a published table, with what it is said to be."""

    line: int  # in its file
    method: str
    metric: str
    factors: dict[str, str]  # by the file's headings, without the empty ones
    value: float | None  # None if the file has none
    rounding: float
    reps: int
    mcse: float | None = None

    def __str__(self) -> str:
        factors = "".join(f", {name} = {value}" for name, value in self.factors.items())
        return f"row {self.line} ({self.method}, {self.metric}{factors})"


def read_published(path: Path) -> list[PrintedRow]:
    """Read a file with the columns `method`, `metric`, `value` and `reps`, and any factors."""
    try:
        return _printed_rows(read_table(path, Hints("value", labels=[*_COLUMNS, "mcse"])))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@functools.cache
def _papers_rows() -> list[PrintedRow]:
    frame = pd.read_csv(Path(__file__).with_name("published.csv"), dtype=str)
    return _printed_rows(frame.assign(reps=str(PAPERS_REPS)))


def _printed_rows(frame: pd.DataFrame) -> list[PrintedRow]:
    names = list(frame)
    for name in _COLUMNS:
        require(name in map(str.casefold, names), f"there is no column {name!r}")
    wanted = [*_COLUMNS, "mcse"] if has_name(names, "mcse") else _COLUMNS
    places = [find_column(names, name) for name in wanted]
    rows: list[PrintedRow] = []
    numerals = defaultdict(list)
    for line, *cells in frame.itertuples():
        texts = [clean(format_value(cell)) for cell in cells]
        method, metric, value, reps, mcse, *_ = [*(texts[place] for place in places), ""]
        factors = {
            name: text
            for place, (name, text) in enumerate(zip(names, texts, strict=True))
            if place not in places and name and text
        }
        row = PrintedRow(line, method, _METRICS.get(metric.casefold(), metric), factors, None, 0, 0)
        if not _is_blank(value):
            mark = getattr(cells[places[2]], "mark", ".")
            count = parse_number(re.sub(r"[.,](?=\d{3}$)", "", reps), mark)
            is_count = count >= 1 and count.is_integer()
            require(is_count, f"row {line}: reps must be a count, not {reps!r}")
            error = None if _is_blank(mcse) else _error(mcse, cells[places[4]], line)
            numerals[row.metric].append((len(rows), _numeral(value, mark, line), value[-1] == "%"))
            row = row._replace(reps=int(count), mcse=error)
        rows.append(row)
    require(numerals, "it holds no value")
    for metric, own in numerals.items():
        is_share = metric in METRICS and METRICS[metric].is_share
        in_percent = is_share and any(number > 1 for _, number, _ in own)
        if in_percent and not all(has_sign for *_, has_sign in own):
            notify(f"note: the published {metric} is read as percentages, since some are above 1")
        units = [100 if in_percent or has_sign else 1 for *_, has_sign in own]
        if metric == "relative_se_error":  # which is a percentage itself
            units = [1] * len(own)
        numbers = [number for _, number, _ in own]
        is_bare = is_share and set(numbers) <= {0, 1}  # of a workbook's 1.000
        for (place, *_), number, unit, rounding in zip(
            own, numbers, units, _roundings(numbers), strict=True
        ):
            size, given = float(number / unit), rows[place].mcse
            coarsest = COARSEST / 10 if is_bare else COARSEST * max(abs(size), 1)
            rows[place] = rows[place]._replace(
                value=size, rounding=min(rounding / unit, coarsest), mcse=given and given / unit
            )
    return rows


def _is_blank(text: str) -> bool:
    return text.casefold() in MISSING | MISSING_AMONG_NUMBERS


def _error(text: str, cell: object, line: int) -> float:
    error = float(_numeral(text.strip("()"), getattr(cell, "mark", "."), line))
    require(error >= 0, f"row {line}: mcse must not be negative")
    return error


def _numeral(text: str, mark: str, line: int) -> Decimal:
    """Read a number with the digits that it was typed with."""
    bare = text.removesuffix("%").strip()
    require(not math.isnan(parse_number(bare, mark)), f"row {line}: {text!r} is not a number")
    return Decimal(plain_numeral(bare, mark))


def _roundings(numbers: Sequence[Decimal]) -> Iterator[float]:
    """Yield half a unit of each number's last digit.

    A spreadsheet drops the zeros at the end. So each number is taken to have as many decimals as
    any of them has, as far as the most significant digits of any allow.
    """
    last = min(int(number.as_tuple().exponent) for number in numbers)
    significant = max(len(number.as_tuple().digits) for number in numbers)
    for number in numbers:
        yield 0.5 * 10.0 ** (max(last, number.adjusted() + 1 - significant) if number else last)


def with_papers_values(cells: Sequence[Cell]) -> list[Cell]:
    """Give each cell on the paper's grid the numbers that Law & Ritov print for it.

    Under `corrected` it gets none, since that reading is not meant to give them.
    """
    on_grid = [cell for cell in cells if cell.table and cell.reading != CORRECTED]
    matches = _matches(_papers_rows(), on_grid) if on_grid else []
    return _with_values(cells, [(row, cell) for row, own in matches for cell in own], source="")


def with_published_values(
    cells: Sequence[Cell], rows: Sequence[PrintedRow], source: str
) -> tuple[list[Cell], list[str]]:
    """Give each row's number to its cell, and describe each row that is left out."""
    # A measure of the user's comes before a metric that is spelt like it but for case.
    measures = {_METRICS.get(name.casefold()): name for cell in cells for name in cell.measured}
    rows = [row._replace(metric=measures.get(row.metric, row.metric)) for row in rows]
    matches, complaints = _matches(_without_remarks(rows, cells), cells), []
    claims = defaultdict(list)
    for row, own in matches:
        if row.value is None:
            complaints.append(f"{row} has no value")
        elif len(own) == 1:
            claims[own[0], row.metric].append(row)
        elif own:
            shown = "; ".join(_described(cell, row, own) for cell in own[:2])
            complaints.append(f"{row} matches {len(own)} cells, such as: {shown}")
        else:
            hint = _nearest(row, cells) if len(complaints) < MOST_NEAREST else ""
            complaints.append(f"{row} matches no cell{hint}")
    for rivals in (own for own in claims.values() if own[1:]):
        complaints.append(f"{rivals[0]} and {rivals[1]} match the same cell")
        complaints += [f"{row} matches the same cell as row {rivals[0].line}" for row in rivals[1:]]
    pairs = [(own[0], cell) for (cell, _), own in claims.items() if len(own) == 1]
    require(pairs, f"no row of {source} can be compared: {''.join(complaints[:1])}")
    return _with_values(cells, pairs, source), complaints


def _with_values(
    cells: Sequence[Cell], pairs: Sequence[tuple[PrintedRow, Cell]], source: str
) -> list[Cell]:
    values: dict[Cell, dict[str, PrintedValue]] = defaultdict(dict)
    for row, cell in pairs:
        assert row.value is not None
        values[cell][row.metric] = PrintedValue(row.value, row.rounding, row.reps, source, row.mcse)
    return [replace(cell, printed=values[cell]) if cell in values else cell for cell in cells]


def _matches(
    rows: Sequence[PrintedRow], cells: Sequence[Cell]
) -> list[tuple[PrintedRow, list[Cell]]]:
    """Return each row with the cells that fit it. A row's label comes before a method's name."""
    factor_of = _factors_by_heading(rows, cells)

    @functools.cache
    def index(headings: tuple[str, ...]) -> dict[tuple[str, ...], list[Cell]]:
        found = defaultdict(list)
        for cell in cells:
            values = [_comparable(_facts(cell).get(factor_of[name])) for name in headings]
            found["label", _bare(cell.label), *values].append(cell)
            found["method", _bare(cell.method), *values].append(cell)
        return found

    def fitting(row: PrintedRow) -> list[Cell]:
        found = index(tuple(row.factors))
        key = _bare(row.method), *map(_comparable, row.factors.values())
        own = found.get(("label", *key)) or found.get(("method", *key), [])
        return [cell for cell in own if cell.has(row.metric)]

    return [(row, fitting(row)) for row in rows]


def _without_remarks(rows: Sequence[PrintedRow], cells: Sequence[Cell]) -> list[PrintedRow]:
    """Drop the columns that name no factor, with a warning, but refuse a misspelt one.

    That is one whose name is near a factor's, and which holds values of that factor.
    """
    known = _factors_by_heading(rows, cells)
    names = ["target", "process", *factor_names(cells)]
    for heading in dict.fromkeys(name for row in rows for name in row.factors if name not in known):
        values = {_comparable(row.factors[heading]) for row in rows if heading in row.factors}
        for name in difflib.get_close_matches(heading.casefold(), names):
            if any(_comparable(_facts(cell).get(name)) in values for cell in cells):
                raise unknown("factor in the published table", heading, [name])
        notify(f"warning: the published column {heading!r} is no factor here, and is left out")
    return [
        row._replace(factors={name: text for name, text in row.factors.items() if name in known})
        for row in rows
    ]


def _factors_by_heading(rows: Sequence[PrintedRow], cells: Sequence[Cell]) -> dict[str, str]:
    """Return the factor that each heading names, by its name or its symbol, if it names one."""
    names = ["table", "target", "process", *factor_names(cells)]
    known = {text.casefold(): name for name in names for text in (symbol(name), name)}
    known |= {name: name for name in names}
    headings = {heading for row in rows for heading in row.factors}
    return {
        each: name for each in headings if (name := known.get(each, known.get(each.casefold())))
    }


def _facts(cell: Cell) -> dict[str, object]:
    process = cell.entry.scenario.process
    return {"table": cell.table, "target": cell.target, "process": process} | cell.factors


def _bare(method: str) -> str:
    """Drop what people write in several ways, as in EW III, ew_iii and EW-III."""
    return re.sub(r"[\s_-]", "", method.casefold())


def _comparable(value: object) -> str:
    """Spell a value so that 0.80 and 0,8 are the same, and so are TRUE and true."""
    text = format_value(value)
    number = parse_number(text, "," if "," in text else ".")
    return text.casefold() if math.isnan(number) else format_value(number)


def _described(cell: Cell, row: PrintedRow, among: Sequence[Cell]) -> str:
    """Name a cell by the row's factors, and by those that tell it from the others."""
    named = _factors_by_heading([row], among).values()
    facts = [_facts(each) for each in among]
    telling = [name for name in _facts(cell) if len({str(each.get(name)) for each in facts}) > 1]
    values = (
        (name, format_value(_facts(cell).get(name))) for name in {*named, *telling} - {"table"}
    )
    return ", ".join(
        [cell.label, *(f"{name} = {value}" for name, value in sorted(values) if value)]
    )


def _nearest(row: PrintedRow, cells: Sequence[Cell]) -> str:
    """Describe the cell that the row most nearly matches."""
    factor_of = _factors_by_heading([row], cells)

    @functools.cache
    def likeness(first: str, second: str) -> float:
        return difflib.SequenceMatcher(None, first, second).ratio()

    def closeness(cell: Cell) -> float:
        values = (
            likeness(_comparable(_facts(cell).get(factor_of[name])), _comparable(value))
            for name, value in row.factors.items()
        )
        return 2 * likeness(_bare(cell.label), _bare(row.method)) + sum(values)

    cell = max(cells, key=closeness)
    if row.metric in METRICS and not cell.has(row.metric):
        return f", since {row.metric} needs {METRICS[row.metric].needs.text}"
    metrics = [name for name in (*METRICS, *cell.measured) if cell.has(name)]
    metric = max(metrics, key=lambda name: likeness(name.casefold(), row.metric.casefold()))
    return f"; the nearest is the {metric} of {_described(cell, row, [cell])}"

"""What a reader sees in place of a factor, a value, a row or a metric."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from ewsim.aggregate.cells import Cell, factor_names
from ewsim.data import BETA, EXPLAINED_SHARE, NOISE_VARIANCE, SIGNAL_VARIANCE
from ewsim.errors import unknown
from ewsim.text import format_value

SYMBOLS = {
    BETA: "β",
    SIGNAL_VARIANCE: "σ²(μ)",
    NOISE_VARIANCE: "σ²(ε)",
    EXPLAINED_SHARE: "h²",
    "rho": "ρ",
    "snr_x": "SNR_X",
    "snr_y": "SNR_Y",
}
NULL = "null"


def symbol(name: str) -> str:
    return SYMBOLS.get(name, name)


def value_text(cell: Cell, name: str) -> str:
    """Spell the cell's value of a factor for a reader. It is empty if there is no such factor."""
    is_null = name in cell.factors and cell.factors[name] is None
    return NULL if is_null else format_value(cell.factors.get(name))


def factor_named(name: str, cells: Sequence[Cell]) -> str:
    """Return the factor that is meant by its name, its key or its symbol."""
    present = [each for each in factor_names(cells) if any(each in c.factors for c in cells)]
    known = {text: each for each in present for text in (symbol(each), f"scenario.{each}", each)}
    if name not in known:
        raise unknown("factor", str(name), present)
    return known[name]


def shown_name(names: Mapping[str, str], text: str, usual: str | None = None) -> str:
    """Return the user's name for a text or for its `usual` form, or else that form."""
    return names.get(text, names.get(usual or text, usual or text))


def shown_label(names: Mapping[str, str], cell: Cell) -> str:
    """Return the user's name for the cell's row, followed by any values of swept keys."""
    plain = cell.plain_label or cell.label
    return names.get(cell.label, shown_name(names, plain) + cell.label.removeprefix(plain))


def describe(cell: Cell, factors: Iterable[str], names: Mapping[str, str] | None = None) -> str:
    """Spell out the cell's values of these factors, as in 'n = 100, s = 3'."""
    shown = partial(shown_name, names or {})
    pairs = ((name, value_text(cell, name)) for name in factors)
    return ", ".join(
        f"{shown(name, symbol(name))} = {shown(value)}" for name, value in pairs if value
    )


def heading_of(metric: str, cells: Iterable[Cell]) -> str:
    """Return what a table calls a metric, or a measure of the user's."""
    return next((cell.metric(metric).heading for cell in cells if cell.has(metric)), metric)

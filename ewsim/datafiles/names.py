"""Finding columns by the names that people give, and naming columns and rows in messages."""

import unicodedata
from collections.abc import Hashable, Sequence

import pandas as pd

from ewsim.errors import require, unknown
from ewsim.text import listed


class Numbering(str):
    """As the name of a table's index: what its numbers count in the file, such as a "line"."""


def clean(name: str) -> str:
    """Normalise a name's accents and spaces."""
    return " ".join(unicodedata.normalize("NFC", name).strip("\ufeff\u200b").split())


def find_column(names: Sequence[Hashable], wanted: Hashable) -> int:
    """Return a column's position, matching its name exactly, or else ignoring padding and case."""
    matches = [i for i, each in enumerate(names) if each == wanted and each != ""]
    if isinstance(wanted, str) and clean(wanted):
        for spelled in (clean, _folded):
            name = spelled(wanted)
            matches = matches or [i for i, each in enumerate(names) if spelled(str(each)) == name]
    if not matches:
        raise unknown("column", str(wanted), filter(None, map(str, names)))
    places = " and ".join(str(i + 1) for i in matches)
    require(len(matches) == 1, f"the name {wanted!r} is repeated, in columns {places}")
    return matches[0]


def has_name(names: Sequence[Hashable], wanted: Hashable) -> bool:
    return _folded(str(wanted)) in (_folded(str(name)) for name in names)


def split_names(names: Sequence[Hashable], text: str | None) -> list[str]:
    """Split a list of names at its commas, unless the whole text is one column's name."""
    if not text:
        return []
    if has_name(names, text):
        return [clean(text)]
    return [clean(part) for part in text.split(",") if part.strip()]


def named_rows(rows: pd.Index) -> str:
    """Name rows so that the user can find them, as in "lines 3, 7" for a file of text."""
    noun = rows.name if isinstance(rows.name, Numbering) else "row"
    return f"{noun}{'s' if len(rows) > 1 else ''} {listed(list(rows))}"


def _folded(name: str) -> str:
    return clean(name).casefold()

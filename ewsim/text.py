"""Plain text for a terminal."""

from collections.abc import Iterable, Sequence
from typing import Any


def single_line(text: str) -> str:
    """Replace line breaks and terminal control codes by spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def aligned(rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """Align rows in columns, the first `left` of them flush left and the others flush right."""
    texts = [[single_line(str(value)) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    lines = (
        "  ".join(
            text.ljust(width) if index < left else text.rjust(width)
            for index, (text, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in texts
    )
    return "\n".join(line.rstrip() for line in lines)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[object], most: int = 10) -> str:
    """Join the first names with commas, and count the rest."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


class InFull(float):
    """A number that is shown with all its digits, since another would look the same without."""


def format_value(value: Any) -> str:
    """Format a factor's value as the tables do: 2 and not 2.0, and nothing if it has none."""
    if value is None or value != value:
        return ""
    if isinstance(value, InFull):
        return repr(float(value))
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def as_swept(value: Any) -> Any:
    """Return the value of a swept key as a factor's."""
    return str(value) if isinstance(value, list | dict) else value


def spells(text: str, value: Any) -> bool:
    """Whether the text is a way to write this value of a factor, as 0.80 is for 0.8."""
    try:
        return format_value(value) in (text, format_value(float(text)))
    except ValueError:
        if isinstance(value, bool | list | tuple) or str(value).startswith("["):  # as in a sweep
            return text.lower().replace(" ", "") == str(value).lower().replace(" ", "")
        return format_value(value) == text

"""Plain text for a terminal."""

from collections.abc import Iterable, Sequence


def single_line(text: str) -> str:
    """Line breaks and terminal control codes become spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def aligned(rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """Rows in columns, of which the first `left` are flush left and the others flush right."""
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

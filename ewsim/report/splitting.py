"""Splitting a table into parts that fit a portrait page of an 11 pt article.

Sizes are in points, for Computer Modern at 10 pt, and err on the large side.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ewsim.report.latex_text import escape_latex
from ewsim.report.layout import Line, Table

PAGE_WIDTH = 450  # within margins of one inch, on A4 or on letter paper
PAGE_LINES = 50
GAP = 8.4  # between two columns
WIDEST_TEXT, WIDEST_STUBS = 110, 240  # a longer text is broken into lines
SMALL = 0.85  # the size of an error beside its value
MOST_COLUMNS, MOST_LINES = 8, 20  # of a block
_WIDTHS = {" .,:;'()[]!ijl": 3.4, "0123456789": 5.0, "-": 7.8, "mw%&@#": 8.4, "MW": 10.3}
_WIDTH_OF = {character: size for group, size in _WIDTHS.items() for character in group}


def width_of(text: str) -> float:
    def one(character: str) -> float:
        if not character.isascii() and character != "–":
            is_code_point = escape_latex(character).startswith("(U+")
            return 55.0 if is_code_point else 7.9 if ord(character) <= 0x3FF else 11.0
        return _WIDTH_OF.get(character, 5.6 if character.islower() else 7.9)

    return sum(map(one, text))


def widest_stub(table: Table) -> float:
    """Return the width beyond which a text to the left of the numbers is broken into lines."""
    count = 1 + len(table.header[0][0])  # with the block's name
    return min(WIDEST_TEXT, WIDEST_STUBS / count)


def parts_of(table: Table) -> list[Table]:
    """Return the table itself if it fits, and otherwise its numbered parts."""
    is_too_tall = max(_heights(table).values()) > _room(table)  # even with one row in each block
    wholes = [replace(table, blocks=[block]) for block in table.blocks] if is_too_tall else [table]
    pieces = [
        _piece(whole, columns, keys)
        for whole in wholes
        for columns in _column_runs(whole)
        for keys in _row_runs(whole)
    ]
    parts = [piece for piece in pieces if piece.blocks]
    if len(parts) == 1:
        return [table]
    return [
        replace(
            part,
            name=f"{table.name}_part{number}",
            title=f"{table.title}, part {number}",
            caption=f"{table.caption} This is part {number} of {len(parts)}.",
        )
        for number, part in enumerate(parts, start=1)
    ]


def _column_runs(table: Table) -> Iterator[slice]:
    lines = [line for _, own in table.blocks for line in own]
    stubs = zip(*(stubs for stubs, _ in table.header), *(line.stubs for line in lines), strict=True)
    room = PAGE_WIDTH - sum(
        min(max(map(width_of, texts)), widest_stub(table)) + GAP
        for texts in (*stubs, [block for block, _ in table.blocks])
    )
    widths = []
    for column, heads in enumerate(zip(*(values for _, values in table.header), strict=True)):
        shown = {table.shown(line.numbers[column]) for line in lines}
        numbers = (
            width_of(value) + SMALL * width_of(extra and f" {extra}") for value, extra in shown
        )
        widths.append(max(min(max(map(width_of, heads)), WIDEST_TEXT), *numbers) + GAP)
    return _even_runs(widths, room, MOST_COLUMNS)


def _row_runs(table: Table) -> Iterator[set[tuple[str, ...]]]:
    """Yield the rows of each part. A row stays together with its twins in the other blocks."""
    heights = _heights(table)
    keys = list(heights)
    for run in _even_runs(list(heights.values()), _room(table), MOST_LINES):
        yield set(keys[run])


def _heights(table: Table) -> Counter[tuple[str, ...]]:
    """Count the lines that each row takes, in all blocks together."""
    heights: Counter[tuple[str, ...]] = Counter()
    for line in (line for _, own in table.blocks for line in own):
        heights[_key(line)] += _height(line.stubs, widest_stub(table))
    return heights


def _room(table: Table) -> int:
    """Return the lines of a page that the header, the caption and the note leave."""
    header = sum(
        max(_height(stubs, widest_stub(table)), _height(values, WIDEST_TEXT))
        for stubs, values in table.header
    )
    names = sum(_height([block], widest_stub(table)) - 1 for block, _ in table.blocks)
    texts = 3 + math.ceil(1.2 * width_of(table.caption + table.note) / PAGE_WIDTH)
    return PAGE_LINES - header - names - texts


def _key(line: Line) -> tuple[str, ...]:
    return line.label, *line.stubs


def _height(texts: Sequence[str], room: float) -> int:
    widest = max(map(width_of, texts))
    return 1 if widest <= room else math.ceil(1.3 * widest / room)


def _even_runs(sizes: Sequence[float], room: float, most: int) -> Iterator[slice]:
    """Cut items into as few runs as fit the room, of about the same length."""

    def runs(longest: int) -> Iterator[slice]:
        begin, used = 0, 0.0
        for place, size in enumerate(sizes):
            if place > begin and (used + size > room or place - begin == longest):
                yield slice(begin, place)
                begin, used = place, 0.0
            used += size
        yield slice(begin, len(sizes))

    count = len(list(runs(most)))
    return runs(next(n for n in range(1, most + 1) if len(list(runs(n))) == count))


def _piece(table: Table, columns: slice, keys: set[tuple[str, ...]]) -> Table:
    blocks = []
    for block, lines in table.blocks:
        own = (line._replace(numbers=line.numbers[columns]) for line in lines if _key(line) in keys)
        if filled := [line for line in own if any(line.numbers)]:
            blocks.append((block, filled))
    header = [(stubs, values[columns]) for stubs, values in table.header]
    return replace(table, header=header, blocks=blocks, scenarios=table.scenarios[columns])

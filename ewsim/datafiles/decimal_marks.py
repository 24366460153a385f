"""Deciding whether a column's points and commas mark decimals or thousands."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from ewsim.datafiles.numerals import parse_number
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.text import listed

OTHER = {".": ",", ",": "."}
is_ambiguous = re.compile(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*").fullmatch
_is_in_the_hundreds = re.compile(r"\s*[-+−]?[1-9]\d\d\s*").fullmatch


def usual_mark(texts: Iterable[str]) -> str:
    """Return the decimal mark of most numbers that can be read in one way only, or else ''."""
    votes: Counter[str] = Counter()
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in OTHER if not math.isnan(parse_number(text, mark))]
            if len(fitting) == 1:
                votes.update(fitting)
    return max(OTHER, key=votes.__getitem__) if votes else ""


def column_marks(
    columns: Mapping[Any, Sequence[str]], given: str | None, of_file: str, delimiter: str
) -> dict[Hashable, str]:
    """Return the decimal mark of each named column, and say where another was possible.

    A column's own numbers decide. If they all read both ways, as 1,234 does, the `given` mark
    decides, and without one the evidence is weighed. `of_file` is the file's `usual_mark`.
    """
    marks, doubts = {}, []
    for name, texts in columns.items():
        example = next(filter(is_ambiguous, texts), "").strip()
        marks[name] = usual_mark(texts) or given or ("" if example else of_file or ".")
        if not marks[name]:
            marks[name], is_sure = _likelier(name, texts, example, of_file, delimiter)
            read = f"{example} in {name!r} as {parse_number(example, marks[name]):.15g}"
            doubts += [] if is_sure else [(read, marks[name])]
    if doubts:
        notify(
            f"warning: a mark may stand for decimals or for thousands. ewsim reads "
            f"{listed([read for read, _ in doubts], 3)}; "
            f"--decimal {OTHER[doubts[0][1]]} gives the other reading"
        )
    return marks


def _likelier(
    name: Hashable, texts: Sequence[str], example: str, of_file: str, delimiter: str
) -> tuple[str, bool]:
    """Return the decimal mark of a column whose numbers read both ways, and whether it is sure."""
    seen = example[-4]
    is_grouped = any(map(_is_in_the_hundreds, texts))  # 718 beside 2,208
    if of_file == seen:
        return seen, not is_grouped
    if of_file:
        is_round = all(text.strip().endswith("00") for text in filter(is_ambiguous, texts))
        return of_file, is_grouped or is_round or seen == delimiter
    if is_grouped:
        return OTHER[seen], False
    require(
        seen == "." or delimiter == ";",
        f"{example!r} in {name!r} may have a decimal comma or a thousands separator: "
        "give --decimal , or .",
    )
    return seen, delimiter != ";"

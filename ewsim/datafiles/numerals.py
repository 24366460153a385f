"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from typing import Self

from ewsim.errors import require

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "?"}
MISSING_AMONG_NUMBERS = {"none", "-", "–", "—"}  # among text they are levels


class Text(str):
    """A cell as it was typed, with the decimal `mark` of its file."""

    mark: str

    def __new__(cls, text: str, mark: str = ".") -> Self:
        cell = super().__new__(cls, text)
        cell.mark = mark
        return cell


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def parse_number(text: str, decimal: str) -> float:
    """NaN unless the text is a finite number, with or without thousands separators."""
    text = text.translate(_TYPOGRAPHY).strip()
    if not _NUMBER[decimal].fullmatch(text):
        return math.nan
    number = float(re.sub(rf"[^-+eE\d{decimal}]", "", text).replace(",", "."))
    return number if math.isfinite(number) else math.nan


def is_number(text: str) -> bool:
    return any(not math.isnan(parse_number(text, decimal)) for decimal in ".,")


def decimal_mark(texts: Iterable[str], delimiter: str) -> str:
    """The mark that most of the unambiguous numbers use. 1,234 and 1.234 can be read both ways."""
    votes, ambiguous = {".": 0, ",": 0}, ""
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in votes if not math.isnan(parse_number(text, mark))]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting and "," in text:
                ambiguous = text
    if any(votes.values()) or not ambiguous:
        return max(votes, key=votes.__getitem__)
    require(
        delimiter == ";",
        f"{ambiguous!r} may have a decimal comma or a thousands separator: give --decimal , or .",
    )
    return ","

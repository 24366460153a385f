"""Numbers as people write them: with separators, decimal commas, or a unit such as 12% or 70 kg."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Self

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", ".", "?"}
MISSING_AMONG_NUMBERS = {"none", "-", "–", "—"}  # among text they are levels
MEASURED_SHARE = 0.75  # of a column's texts, that make it one of measurements
MOST_UNITS = 3  # with more, as in 12 Broadway, it is free text
_CURRENCY = "[$€£¥₹₩₽]"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>(?:[A-Z]{{0,2}}{_CURRENCY})?) ?"
    r"(?P<numeral>[-+−]?[\d.,'’ ]*\d) ?"
    rf"(?P<after>%|{_CURRENCY}|°?[^\W\d_]+(?:/[^\W\d_]\w*)?|)"
)
_MAY_BE_AN_ID = re.compile(r"\d+[^\W\d_]+")  # 101A, but not 101 A, 10.1A or 101%


class Text(str):
    """A cell as it was typed, with the decimal `mark` of its column."""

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
    """Read a finite number, with or without thousands separators, or else return NaN."""
    number = float(plain_numeral(text, decimal))
    return number if math.isfinite(number) else math.nan


def plain_numeral(text: str, decimal: str) -> str:
    """Spell a number as Python reads it, with its digits as typed. Any other text becomes "nan"."""
    text = text.translate(_TYPOGRAPHY).strip()
    if not _NUMBER[decimal].fullmatch(text):
        return "nan"
    return re.sub(rf"[^-+eE\d{decimal}]", "", text).replace(",", ".")


def is_number(text: str) -> bool:
    return any(not math.isnan(parse_number(text, decimal)) for decimal in ".,")


def unit_of(text: str) -> str:
    """Return the unit of a number that has one, or else an empty string."""
    found = _QUANTITY.fullmatch(text)
    return found["before"] + found["after"] if found else ""


def amounts(texts: Sequence[str], usual_mark: str) -> dict[str, float]:
    """Return the number in each text if they all have the same unit, and otherwise nothing."""
    units = set(map(unit_of, texts))
    if len(units) != 1 or "" in units:
        return {}
    matches = (found for text in texts if (found := _QUANTITY.fullmatch(text)))
    numerals = {found.string: found["sign"] + found["numeral"] for found in matches}
    for mark in (usual_mark, *".,"):
        numbers = {text: parse_number(numeral, mark) for text, numeral in numerals.items()}
        if not any(map(math.isnan, numbers.values())):
            return numbers
    return {}


def usual_unit(texts: Sequence[str]) -> str:
    """Return the commonest unit if the texts are mostly measurements, or else an empty string."""
    units = Counter(unit_of(text) for text in texts if not _MAY_BE_AN_ID.fullmatch(text))
    del units[""]
    are_measured = units.total() >= MEASURED_SHARE * len(texts) and len(units) <= MOST_UNITS
    return units.most_common(1)[0][0] if are_measured else ""

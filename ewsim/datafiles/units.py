"""Numbers that carry a unit, such as 12%, $1,200 or 70 kg."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from ewsim.datafiles.numerals import parse_number

MEASURED_SHARE = 0.75  # of a column's texts, that make it one of measurements
MOST_UNITS = 3  # with more, as in 12 Broadway, it is free text
_CURRENCY = "[$€£¥₹₩₽]"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>(?:[A-Z]{{0,2}}{_CURRENCY})?) ?"
    r"(?P<numeral>[-+−]?[\d.,'’ ]*\d) ?"
    rf"(?P<after>%|{_CURRENCY}|°?[^\W\d_]+(?:/[^\W\d_]\w*)?|)"
)
_MAY_BE_AN_ID = re.compile(r"\d+[^\W\d_]+")  # 101A, but not 101 A, 10.1A or 101%


def unit_of(text: str) -> str:
    """Empty unless the text is a number with a unit."""
    found = _QUANTITY.fullmatch(text)
    return found["before"] + found["after"] if found else ""


def amounts(texts: Sequence[str], usual_mark: str) -> dict[str, float]:
    """The number in each text. Empty unless they all have one, and the same unit."""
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
    """The commonest unit, if the texts are mostly measurements; otherwise empty."""
    units = Counter(unit_of(text) for text in texts if not _MAY_BE_AN_ID.fullmatch(text))
    del units[""]
    are_measured = units.total() >= MEASURED_SHARE * len(texts) and len(units) <= MOST_UNITS
    return units.most_common(1)[0][0] if are_measured else ""

"""Numbers as people write them: with separators, decimal commas, or a unit such as 12% or 70 kg."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Self

from ewsim.errors import require
from ewsim.notices import notify
from ewsim.text import listed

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
OTHER = {".": ",", ",": "."}
is_ambiguous = re.compile(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*").fullmatch
_is_in_the_hundreds = re.compile(r"\s*[-+−]?[1-9]\d\d\s*").fullmatch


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

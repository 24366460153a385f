"""Spelling any text so that plain LaTeX, with no package, prints it as it is."""

import re
import unicodedata

from ewsim.text import single_line


def _commands(characters: str, names: str, form: str) -> dict[str, str]:
    return {each: form % name for each, name in zip(characters, names.split(), strict=True)}


_SPELLINGS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **_commands(
        "\\~^<>|ßøØłŁæÆœŒı‘’“”…—¡¿§¶©£€†‡",
        "textbackslash textasciitilde textasciicircum textless textgreater textbar ss o O l L ae "
        "AE oe OE i textquoteleft textquoteright textquotedblleft textquotedblright dots "
        "textemdash textexclamdown textquestiondown S P copyright pounds texteuro dag ddag",
        "\\%s{}",
    ),
    **_commands(
        "αβγδεζηθικλμµνξπρσςτυφχψωϵϕϑΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu mu nu xi pi rho "
        "sigma varsigma tau upsilon phi chi psi omega epsilon phi vartheta Gamma Delta Theta "
        "Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
        "$\\%s$",
    ),
    **_commands(
        "±∓×÷·≥≤≠≈∼≡≪≫∞√→←↔∈∑∏∂∝‖⊥ℓ",
        "pm mp times div cdot geq leq neq approx sim equiv ll gg infty surd rightarrow leftarrow "
        "leftrightarrow in sum prod partial propto Vert perp ell",
        "$\\%s$",
    ),
    **_commands("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺°′", "0 1 2 3 4 5 6 7 8 9 - + \\circ \\prime", "$^%s$"),
    **_commands("₀₁₂₃₄₅₆₇₈₉", "0 1 2 3 4 5 6 7 8 9", "$_%s$"),
    "−": "$-$",
    "–": "--",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # which after a line break would begin its argument
    "*": "{*}",
}
_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
    "` ' ^ ~ = u . \" r H v d c",
    "\\%s",
)
_BEFORE_A_LIGATURE = re.compile(r"[-–](?=[-–])|'(?=')")


def escape_latex(text: str) -> str:
    """Escape text for plain LaTeX. A character that it lacks is shown as its code point."""
    text = single_line(unicodedata.normalize("NFC", text))
    joined = {found.start() for found in _BEFORE_A_LIGATURE.finditer(text)}
    return "".join(_spelled(c) + ("{}" if place in joined else "") for place, c in enumerate(text))


def _spelled(character: str) -> str:
    if character in _SPELLINGS or character.isascii():
        return _SPELLINGS.get(character, character)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"

"""Writing tables as Markdown and as LaTeX, in which users' text stays text."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

from ewsim.report.layout import Number, Table
from ewsim.text import single_line

_PREAMBLE = r"""\documentclass{article}
\usepackage[landscape,margin=15mm]{geometry}
"""
_LATEX_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "²": "$^2$",
}
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        strict=True,
    )
)
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def markdown(table: Table) -> str:
    def line(texts: Sequence[str]) -> str:
        return f"| {' | '.join(texts)} |"

    sections = _sections(table, escape_markdown, "({})")
    first, *rest = (row for section in sections for row in section)
    rule = line([":--", ":--", *["--:"] * (len(first) - 2)])
    heading = f"### {escape_markdown(f'{table.title}. {table.caption}')}"
    note = escape_markdown(table.note)
    return "\n".join([heading, "", line(first), rule, *map(line, rest), "", note, ""])


def latex(table: Table, booktabs: bool = False) -> str:
    """Return the table as a float labelled tab:NAME, for plain LaTeX or for booktabs."""
    sections = list(_sections(table, escape_latex, r"{{\tiny({})}}"))
    numbers = "r" * (len(sections[0][0]) - 2)
    if booktabs:
        columns, top, middle, bottom = f"ll{numbers}", r"\toprule", r"\midrule", r"\bottomrule"
    else:
        columns, top, middle, bottom = f"|l|l|{numbers}|", r"\hline", r"\hline", r"\hline"
    blocks = ("\n".join(f"{' & '.join(row)} \\\\" for row in section) for section in sections)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        f"\\caption{{{escape_latex(table.caption)}. {escape_latex(table.note)}}}",
        f"\\label{{tab:{table.name}}}",
        f"\\begin{{tabular}}{{{columns}}}",
        top,
        f"\n{middle}\n".join(blocks),
        bottom,
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def latex_document(tables: Sequence[Table], booktabs: bool = False) -> str:
    """Return a document with all tables under the paper's numbers, ready for pdflatex."""
    pages = (
        f"\\renewcommand{{\\thetable}}{{{escape_latex(table.title.removeprefix('Table '))}}}\n"
        f"{latex(table, booktabs)}\\clearpage\n"
        for table in tables
    )
    package = "\\usepackage{booktabs}\n" if booktabs else ""
    return f"{_PREAMBLE}{package}\\begin{{document}}\n{''.join(pages)}\\end{{document}}\n"


def _sections(table: Table, escape: Callable[[str], str], error: str) -> Iterator[list[list[str]]]:
    """Yield the header's rows, and then each block's. `error` formats a standard error."""

    def shown(number: Number | None) -> str:
        if number is None:
            return ""
        mcse = f" {error.format(number.mcse)}" if number.mcse else ""
        return f"{number.value}{mcse}" + (f", {number.failed} failed" if number.failed else "")

    yield [["", escape(factor), *map(escape, values)] for factor, values in table.header]
    for block, rows in table.blocks:
        yield [
            ["" if index else escape(block), escape(label), *map(shown, numbers)]
            for index, (label, numbers) in enumerate(rows)
        ]


def escape_markdown(text: str) -> str:
    # An underscore inside a word, as in EW_I, is plain text already.
    text = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", single_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def escape_latex(text: str) -> str:
    """Escape text for plain LaTeX. A character that it lacks is shown as its code point."""
    return "".join(map(_latex_character, single_line(text)))


def _latex_character(character: str) -> str:
    if character in _LATEX_ESCAPES or character.isascii():
        return _LATEX_ESCAPES.get(character, character)
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"

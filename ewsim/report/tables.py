"""Writing tables as Markdown and as LaTeX, in which users' text stays text."""

import itertools
import math
import re
from collections.abc import Sequence
from functools import partial

import pandas as pd

from ewsim.report import splitting
from ewsim.report.latex_text import escape_latex
from ewsim.report.layout import Number, Table
from ewsim.text import single_line

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[margin=1in]{geometry}
"""
_MATHEMATICS = {
    **{f"SNR_{of}": rf"$\mathrm{{SNR}}_{of}$" for of in "XY"},
    "σ²(μ)": r"$\sigma_\mu^2$",
    "σ²(ε)": r"$\sigma_\varepsilon^2$",
    "h²": "$h^2$",
}
SUBSCRIPTED = re.compile(r"\b(EW|CHIVE)_(I{1,3}|\d+|joint|mixed|equivariant)\b")
_LETTER = r"^[npqs]$|(?<![\w.])[npqs](?= = )"  # a factor that the paper sets in italics
_SPECIAL = re.compile("|".join([*map(re.escape, _MATHEMATICS), SUBSCRIPTED.pattern, _LETTER]))


def markdown(table: Table) -> str:
    """Return the table under a heading, with its caption and its note."""

    def line(texts: Sequence[str]) -> str:
        return f"| {' | '.join(texts)} |"

    rows = [["", *map(escape_markdown, [*stubs, *values])] for stubs, values in table.header]
    for block, lines in table.blocks:
        for index, (stubs, numbers, _) in enumerate(lines):
            shown = (" ".join(table.shown(number)).rstrip() for number in numbers)
            rows.append([*map(escape_markdown, ["" if index else block, *stubs]), *shown])
    stubs, values = table.header[0]
    rule = line([":--"] * (1 + len(stubs)) + ["--:"] * len(values))
    body = "\n".join([line(rows[0]), rule, *map(line, rows[1:])])
    texts = f"### {escape_markdown(table.title)}", escape_markdown(table.caption), body
    return "\n\n".join(filter(None, [*texts, escape_markdown(table.note)])) + "\n"


def data_frame(table: Table) -> pd.DataFrame:
    """Return the table's numbers as it shows them, or its texts if it shows their errors."""

    def entry(number: Number | None) -> float | str:
        value, extra = table.shown(number)
        if table.options.mcse:
            return f"{value} {extra}".rstrip()
        return float(value) if number and not math.isnan(number.value) else math.nan

    stubs, heads = zip(*table.header, strict=True)
    if table.options.transpose:
        left, columns = stubs[0], pd.Index(heads[0], name="method")
    else:
        left, columns = ["method"], pd.MultiIndex.from_arrays(heads, names=[s[0] for s in stubs])
    lines = [(block, line) for block, own in table.blocks for line in own]
    return pd.DataFrame(
        [list(map(entry, line.numbers)) for _, line in lines],
        pd.MultiIndex.from_tuples([(b, *line.stubs) for b, line in lines], names=["metric", *left]),
        columns if columns.nlevels > 1 else columns.get_level_values(0),
    )


def latex_in_parts(name: str, parts: Sequence[Table]) -> str:
    """Return a float for each part of a table. The first also has the label of the whole."""
    return "\n".join([latex(parts[0], also_labelled=name), *map(latex, parts[1:])])


def latex(table: Table, also_labelled: str = "") -> str:
    """Return the table as a float labelled tab:NAME, for plain LaTeX or for booktabs."""
    stub = partial(_boxed, widest=splitting.widest_stub(table), flush=r"\raggedright")
    head = partial(_boxed, widest=splitting.WIDEST_TEXT, flush=r"\raggedleft")
    sections = [[["", *map(stub, stubs), *map(head, values)] for stubs, values in table.header]]
    for block, lines in table.blocks:
        sections.append([])
        for index, line in enumerate(lines):
            numbers = (_number(*table.shown(number)) for number in line.numbers)
            name = stub(block) if index == (len(lines) - 1) // 2 else ""
            sections[-1].append([name, *map(stub, line.stubs), *numbers])
    left, right = ("l" * len(table.header[0][0]), "r" * len(table.header[0][1]))
    if table.options.booktabs:
        columns, top, middle, bottom = f"l{left}{right}", r"\toprule", r"\midrule", r"\bottomrule"
    else:
        columns, top, middle, bottom = f"|l|{left}|{right}|", r"\hline", r"\hline", r"\hline"
    blocks = ("\n".join(f"{' & '.join(row)} \\\\" for row in section) for section in sections)
    note = rf"\par\smallskip{{\raggedright\footnotesize {typeset(table.note)}\par}}"
    texts = [
        r"\begin{table}[htbp]",
        r"\centering\sloppy\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{typeset(table.caption)}}}",
        *(rf"\label{{tab:{name}}}" for name in dict.fromkeys([table.name, also_labelled]) if name),
        rf"\smallskip\small\begin{{tabular}}{{{columns}}}",
        top,
        f"\n{middle}\n".join(blocks),
        bottom,
        r"\end{tabular}",
        *([note] if table.note else []),
        r"\end{table}",
    ]
    return "\n".join(texts) + "\n"


def latex_document(tables: Sequence[Table]) -> str:
    """Return a document with all tables, under the paper's numbers where they have any."""
    prefix = "X" if any(table.number for table in tables) else ""
    others, pages = itertools.count(1), []
    for table in tables:
        number = table.title.removeprefix("Table ") if table.number else f"{prefix}{next(others)}"
        pages.append(f"\\renewcommand{{\\thetable}}{{{number}}}\n{latex(table)}\\clearpage\n")
    package = "\\usepackage{booktabs}\n" if any(each.options.booktabs for each in tables) else ""
    return f"{_PREAMBLE}{package}\\begin{{document}}\n{''.join(pages)}\\end{{document}}\n"


def _number(value: str, extra: str) -> str:
    value, extra = (
        re.sub("(?<!e)-", "$-$", text).replace("inf", r"$\infty$").replace("–", "--")
        for text in (value, extra)
    )
    return rf"{value} {{\scriptsize {extra}}}" if extra else value


def _boxed(text: str, widest: float, flush: str) -> str:
    """Typeset a text, in several lines if it is wide."""
    if splitting.width_of(text) <= widest:
        return typeset(text)
    return rf"\parbox[t]{{{widest:.0f}pt}}{{{flush}{{}}{typeset(text, widest)}\strut}}"


def typeset(text: str, widest_word: float = 200) -> str:
    """Escape text for LaTeX, with ewsim's own symbols as mathematics. Wide words may break."""

    def plain(part: str) -> str:
        return " ".join(
            escape_latex(word)
            if splitting.width_of(word) <= widest_word
            else r"\hspace{0pt}".join(map(escape_latex, word))
            for word in part.split(" ")
        )

    parts, end = [], 0
    for found in _SPECIAL.finditer(text):
        subscripted = found[1] and rf"$\mathrm{{{found[1]}}}_{{\mathrm{{{found[2]}}}}}$"
        symbol = subscripted or _MATHEMATICS.get(found[0], f"${found[0]}$")
        parts += [plain(text[end : found.start()]), symbol]
        end = found.end()
    return "".join([*parts, plain(text[end:])])


def escape_markdown(text: str) -> str:
    # An underscore inside a word, as in EW_I, is plain text already.
    text = re.sub(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", single_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")

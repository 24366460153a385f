"""Tables as Markdown and as LaTeX."""

from collections.abc import Callable, Iterator, Sequence

from ewsim.report import escaping
from ewsim.report.layout import Number, Table

_PREAMBLE = r"""\documentclass{article}
\usepackage[landscape,margin=15mm]{geometry}
"""


def markdown(table: Table) -> str:
    def line(texts: Sequence[str]) -> str:
        return f"| {' | '.join(texts)} |"

    sections = _sections(table, escaping.markdown, "({})")
    first, *rest = (row for section in sections for row in section)
    rule = line([":--", ":--", *["--:"] * (len(first) - 2)])
    heading = f"### {escaping.markdown(f'{table.title}. {table.caption}')}"
    note = escaping.markdown(table.note)
    return "\n".join([heading, "", line(first), rule, *map(line, rest), "", note, ""])


def latex(table: Table, booktabs: bool = False) -> str:
    """A float to \\input, labelled tab:NAME. It needs no package, unless it is for booktabs."""
    sections = list(_sections(table, escaping.latex, r"{{\tiny({})}}"))
    numbers = "r" * (len(sections[0][0]) - 2)
    if booktabs:
        columns, top, middle, bottom = f"ll{numbers}", r"\toprule", r"\midrule", r"\bottomrule"
    else:
        columns, top, middle, bottom = f"|l|l|{numbers}|", r"\hline", r"\hline", r"\hline"
    blocks = ("\n".join(f"{' & '.join(row)} \\\\" for row in section) for section in sections)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        f"\\caption{{{escaping.latex(table.caption)}. {escaping.latex(table.note)}}}",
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
    """All tables under the paper's numbers, ready for pdflatex."""
    pages = (
        f"\\renewcommand{{\\thetable}}{{{escaping.latex(table.title.removeprefix('Table '))}}}\n"
        f"{latex(table, booktabs)}\\clearpage\n"
        for table in tables
    )
    package = "\\usepackage{booktabs}\n" if booktabs else ""
    return f"{_PREAMBLE}{package}\\begin{{document}}\n{''.join(pages)}\\end{{document}}\n"


def _sections(table: Table, escape: Callable[[str], str], error: str) -> Iterator[list[list[str]]]:
    """The header's rows, then each block's; `error` is the template of a standard error."""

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

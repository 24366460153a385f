"""Tables as Markdown and as LaTeX."""

from collections.abc import Callable, Iterator, Sequence

from ewsim.report import escaping
from ewsim.report.layout import Number, Table

_PREAMBLE = r"""\documentclass{article}
\usepackage[landscape,margin=15mm]{geometry}
\begin{document}
"""


def markdown(table: Table) -> str:
    def line(texts: Sequence[str]) -> str:
        return f"| {' | '.join(texts)} |"

    sections = _sections(table, escaping.markdown, "({})")
    first, *rest = (row for section in sections for row in section)
    rule = line([":--", ":--", *["--:"] * (len(first) - 2)])
    heading = f"### {escaping.markdown(f'{table.title}. {table.caption}')}"
    return "\n".join([heading, "", line(first), rule, *map(line, rest), "", table.note, ""])


def latex(table: Table) -> str:
    """A float to \\input; it needs no package."""
    sections = list(_sections(table, escaping.latex, r"{{\tiny({})}}"))
    body = [
        "\n".join(f"{' & '.join(row)} \\\\" for row in section) + "\n\\hline"
        for section in sections
    ]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        f"\\caption{{{escaping.latex(table.caption)}. {table.note}}}",
        f"\\begin{{tabular}}{{|l|l|{'r' * (len(sections[0][0]) - 2)}|}}",
        r"\hline",
        *body,
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def latex_document(tables: Sequence[Table]) -> str:
    """All tables under the paper's numbers, ready for pdflatex."""
    pages = (
        f"\\renewcommand{{\\thetable}}{{{escaping.latex(table.title.removeprefix('Table '))}}}\n"
        f"{latex(table)}\\clearpage\n"
        for table in tables
    )
    return f"{_PREAMBLE}{''.join(pages)}\\end{{document}}\n"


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
            ["" if index else block, escape(label), *map(shown, numbers)]
            for index, (label, numbers) in enumerate(rows)
        ]

"""MkDocs hooks, with which the same Markdown works on the site and in the repository."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PUBLISHED = (
    "README.md CHANGELOG.md LICENSE CITATION.cff docs/**/*.md docs/*.css docs/figures/* "
    "tests/reference/README.md results/report.html results/*.csv results/figures/* "
    "results/corrected/tables.md"
).split()
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Root the site at the top of the repository, so that links may leave `docs/`."""
    theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = (path.relative_to(ROOT) for pattern in PUBLISHED for path in ROOT.glob(pattern))
    return Files(
        theme + [File(path.as_posix(), str(ROOT), config.site_dir, False) for path in paths]
    )


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Drop the comments that mark quoted figures, which would break a paragraph in two."""
    return re.sub(r"<!--[\w./]+-->", "", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn formulas into MathML, which a browser shows with no script and no network."""

    def as_mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return FORMULA.sub(as_mathml, content)

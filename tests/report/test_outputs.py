import re
from pathlib import Path

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from markupsafe import escape

from ewsim import load_records
from tests.helpers import ROOT, assert_compiles, summary

LABELS = ["=SUM(A1)", "<b>a&b</b>", "x|y_z_", "50% $\\input{x}#~^ é λ 漢"]


@pytest.mark.slow
@pytest.mark.figures
def test_the_whole_study_fills_every_printed_cell(ewsim):
    ran = ewsim("run", "reps=1", "out=out")
    ours = pd.read_csv("out/summary.csv", dtype=str, keep_default_na=False)
    printed = pd.read_csv(ROOT / "ewsim/aggregate/published.csv", dtype=str, keep_default_na=False)
    keys = list(printed.columns[:-1])
    assert list(ours.columns[:14]) == [*printed.columns, "mcse", "reps", "failed"]
    assert len(ours) == len(ours.merge(printed, on=keys)) == 1248
    assert set(ours["failed"]) == {"0"}
    assert (ours["value"] != "").all()
    assert re.search(r"of 1,248 cells .* allowance .* Monte Carlo error", ran.out.splitlines()[-1])
    assert [len(list(Path("out/tables").glob(f"*.{kind}"))) for kind in ("md", "tex")] == [16, 16]

    records = load_records("out").query("label == 'DLA' and dist == 'e' and beta == 1")
    lengths = [f"{length:.3f}" for length in records.eval("upper - lower")]
    assert f"| DLA | {' | '.join(lengths)} |" in Path("out/tables/table_s6.md").read_text()

    page = Path("out/report.html").read_text()
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert page.count('<a class="differs"') == Path("out/comparison.csv").read_text().count(
        "differs"
    )
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r'id="(.*?)"', page))
    assert {"agreement.png", "zipper.pdf"} <= {path.name for path in Path("out/figures").iterdir()}
    assert_compiles("out")
    first_screen = page.partition('<form id="filters"')[0]
    for words in ("Law &amp; Ritov", 'href="#table_1"', "n = 100, p = 500 and 1 replication"):
        assert words in first_screen


@pytest.mark.slow
@pytest.mark.figures
def test_users_text_stays_text(ewsim):
    process = ["process=plugins.flat", "scenario.n=20", "scenario.shade=['=dark','<i>$_']"]
    ewsim("run", "study=beta", *process, "methods=[plugins.named]", "reps=2", "out=out")
    table = summary("out")
    assert set(table["method"]) == {"'=SUM(A1)", *LABELS[1:]}
    assert set(table["shade"]) == {"'=dark", "<i>$_"}
    page = Path("out/report.html").read_text()
    rendered = MarkdownIt().enable("table").render(Path("out/tables.md").read_text())
    for text in [*LABELS, "<i>$_"]:
        assert f">{escape(text)}</t" in page
        assert f">{escape(text)}</t" in rendered
    assert r"\textless{}b\textgreater{}a\&b" in Path("out/tables.tex").read_text()
    assert_compiles("out")

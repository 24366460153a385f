"""Check the figures that the docs quote from results/, or with --write bring them up to date.

A page marks one as <!--NAME-->FIGURE<!--/-->.
"""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ewsim.aggregate.cells import PrintedValue
from ewsim.aggregate.comparison import MONTE_CARLO, judge
from experiments import claims

ROOT = Path(__file__).parents[1]
MARKED = re.compile(r"<!--([\w.]+)-->(.*?)<!--/-->", re.S)
Figures = Iterator[tuple[str, str]]
FAMILIES = ["LS", "EW", "DLA", "SILM", "DML", "SL", "RCV-SIS", "CHIVE"]
# Switch, then the cell that shows it: target, method, metric, dist, rho, s, and for beta SNR_X.
EVIDENCE = [
    ("decay_rule", "beta", "LS", "length", "z", 0.8, 15, 1000),
    ("construction", "beta", "LS", "length", "e", 0.8, 15, 2),
    ("extra_x_variance", "beta", "SILM", "length", "z", 0.8, 3, 1000),
    ("silm_largest_share", "beta", "SILM", "length", "z", 0, 15, 2),
    ("dml_variance", "beta", "DML", "coverage", "z", 0.8, 15, 1000),
    ("noise_law", "noise_variance", "LS", "length", "e", 0, 3, None),
    ("noise_divisor", "noise_variance", "LS", "coverage", "z", 0, 15, None),
    ("signal_divisor", "signal_variance", "LS", "coverage", "z", 0, 15, None),
    ("noise_in_signal", "signal_variance", "EW_III", "length", "z", 0, 3, None),
    ("sl_noise_scale", "noise_variance", "SL", "length", "z", 0, 15, None),
    ("chive_noise_scale", "signal_variance", "CHIVE_6", "length", "z", 0, 15, None),
]
SYMBOLS = {"beta": "β", "noise_variance": "σ_ε²", "signal_variance": "σ_μ²"}


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / "results" / name, dtype={"table": str})


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    rule = ["---"] * left + ["--:"] * (len(header) - left)
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    lines.insert(1, f"|{'|'.join(rule)}|")
    return "\n\n" + "\n".join(lines) + "\n\n"


def both(cells: pd.DataFrame) -> str:
    """Coverage / length, as means."""
    means = cells.groupby("metric")["value"].mean()
    return f"{means['coverage']:.2f} / {means['length']:.2f}"


def agreement(cells: pd.DataFrame) -> list[str]:
    """Return the shares that agree with and without the allowance."""
    shares = (cells["verdict"] == "agrees").mean(), (cells["passed_by"] == MONTE_CARLO).mean()
    return [f"{share:.1%}" for share in shares]


def comparison(name: str) -> pd.DataFrame:
    """Read a comparison and check its verdicts, which `verify` cannot do without the records."""
    cells = read(name)
    for row in cells.fillna({"passed_by": ""}).itertuples():
        printed = PrintedValue(row.printed, row.printed_rounding, row.printed_reps, source="")
        if judge(row.metric, printed, row.value, row.mcse, row.reps).passed_by != row.passed_by:
            raise SystemExit(f"results/{name}, line {row.Index + 2}: the verdict is wrong")
    return cells.assign(family=cells["method"].str.partition("_")[0])


def reproduction() -> Figures:
    runs = {
        "published": comparison("comparison.csv"),
        "stated": comparison("stated/comparison.csv"),
    }
    for name, cells in runs.items():
        yield from zip((f"{name}.agree", f"{name}.strictly"), agreement(cells), strict=True)
    ours, stated = runs.values()
    (reps,) = {cells["reps"].min() for cells in runs.values()}
    yield "published.reps", str(reps)
    parts = {name: ours[ours["family"] == name] for name in FAMILIES} | {"All": ours}
    rows = []
    for name, cells in parts.items():
        halves = (
            cells.query("dist == 'z'"),
            cells.query("dist != 'z'"),
            stated.loc[cells.index],
        )
        rows.append(
            [name, len(cells), *(" / ".join(agreement(half)).replace("%", "") for half in halves)]
        )
    yield (
        "by_method",
        table(["Method", "Cells", "Gaussian", "e and t", "All, `stated`"], rows),
    )
    for cause, count in ours["cause"].value_counts().items():
        yield f"cause.{cause}", str(count)

    rows = []
    for switch, target, method, metric, dist, rho, s, snr_x in EVIDENCE:
        place = f"{method}'s {metric} for {SYMBOLS[target]}: {dist}, ρ = {rho}, s = {s}"
        query = f"{target=} and {method=} and {metric=} and {dist=} and {rho=} and {s=}".replace(
            "=", "=="
        )
        if snr_x:
            place, query = (
                f"{place}, SNR_X = {snr_x}",
                f"{query} and snr_x == {snr_x} and q == 1 and beta == 0",
            )
        found = [run.query(query).iloc[0] for run in (ours, stated)]
        rows.append(
            [
                f"`{switch}`",
                place,
                *(f"{x:.2f}" for x in (found[0].printed, *(c.value for c in found))),
            ]
        )
    yield (
        "evidence",
        table(["Switch", "A cell that shows it", "Printed", "`published`", "`stated`"], rows, 2),
    )

    sources = {
        "DML, printed": ours.query("method == 'DML'").eval("value = printed"),
        "DML, flipped": ours.query("method == 'DML'"),
        "DML, textbook": read("textbook_dml/summary.csv"),
        "EW_III": ours.query("method == 'EW_III' and q == 1"),
    }
    places = [(2, 0, 0), (2, 0, 1), (1000, 0, 1), (1000, 0.8, 0), (1000, 0.8, 1)]
    queries = [f"dist == 'z' and snr_x == {a} and rho == {b} and beta == {c}" for a, b, c in places]
    header = ["SNR_X, ρ, β", *(", ".join(map(str, place)) for place in places)]
    yield (
        "dml",
        table(
            header,
            ([name, *(both(cells.query(q)) for q in queries)] for name, cells in sources.items()),
        ),
    )
    corner = ours.query("table == '1' and snr_x == 1000 and rho == 0.8")
    names = {
        "LS": "Oracle least squares",
        "DLA": "De-biased lasso",
        "EW_III": "EW_III, the paper's third form of EW",
    }
    rows = [
        [name, *(both(own) for _, own in corner[corner["method"] == method].groupby("s"))]
        for method, name in names.items()
    ]
    yield "table_1", table(["Method", "s = 3", "s = 15"], rows)


def section_5() -> Figures:
    summaries = {
        "Printed": claims.as_printed(read("comparison.csv")),
        "`published`": read("summary.csv"),
        "`corrected`": read("corrected/summary.csv"),
    }
    found = [dict(claims.findings(each)) for each in summaries.values()]
    rows = ([claim.text, *(own[name] for own in found)] for name, claim in claims.CLAIMS.items())
    yield "claims", table(["Claim", *summaries], rows, left=4)
    corrected = found[-1]
    yield "claims.count", str(len(corrected))
    yield "claims.failing", str(sum("Fails" in each.verdict for each in corrected.values()))
    for name, each in corrected.items():
        yield f"claims.{name}", each.span


def joint() -> Figures:
    genes = read("joint/genes/summary.csv")
    genes["design"] = np.where(genes["near"], "genes, near", "genes")
    stress = pd.concat([read("joint/stress/summary.csv"), genes])
    for name, cells in (("stress", stress), ("held_out", read("joint/held_out/summary.csv"))):
        methods = [
            each
            for each in ("EW_joint", "EW_mixed", "double_selection")
            if each in set(cells["method"])
        ]
        rows = (
            [design, *(both(own[own["method"] == method]) for method in methods)]
            for design, own in cells.groupby("design")
        )
        yield name, table(["Design", *methods], rows)

    clustered = read("joint/clustered/summary.csv").query("method == 'EW_joint'")
    coverages = clustered.query("metric == 'coverage'")["value"]
    yield "clustered", f"{coverages.min():.2f} to {coverages.max():.2f}"


def on_the_grid() -> Figures:
    runs = {
        "EW_joint": read("joint/paper/summary.csv"),
        "EW_equivariant": read("equivariant/summary.csv"),
        "EW_III": read("summary.csv").query("method == 'EW_III'"),
    }
    rows = []
    for name, cells in runs.items():
        coverage = cells.query("target == 'beta' and metric == 'coverage'")["value"]
        lengths = (
            cells.query("target == 'beta' and metric == 'length'")
            .groupby(["snr_x", "rho"])["value"]
            .mean()
        )
        rows.append(
            [name, (coverage >= 0.9).sum(), f"{coverage.min():.3f}", *(f"{x:.2f}" for x in lengths)]
        )
    places = [f"{snr_x:g}, {rho:g}" for snr_x, rho in lengths.index]
    yield "grid", table(["Method", "Scenarios with 0.90", "Worst", *places], rows)

    signal = "target == 'signal_variance' and metric == 'coverage' and s == 15 and rho == 0"
    yield "equivariant.signal", f"{runs['EW_equivariant'].query(signal)['value'].mean():.2f}"


def lowest(cells: pd.DataFrame, method: str) -> str:
    """The method's lowest coverage of either variance."""
    own = cells.query("method == @method and metric == 'coverage' and target != 'explained_share'")
    return f"{own['value'].min():.2f}"


def mixed() -> Figures:
    stress, eyedata = read("variances/stress/summary.csv"), read("variances/eyedata/summary.csv")
    tuned, held_out = pd.concat([stress, eyedata]), read("variances/held_out/summary.csv")
    for name, cells in (("stress", tuned), ("held_out", held_out)):
        coverages = cells.query("method == 'EW_mixed' and metric == 'coverage'")["value"]
        yield f"mixed.{name}.worst", f"{coverages.min():.3f}"
    yield "mixed.held_out.rival", lowest(held_out, "EigenPrism")
    yield (
        "mixed.stress.rivals",
        f"{lowest(tuned, 'EW_equivariant')} and {lowest(tuned, 'EigenPrism')}",
    )

    lengths = stress.query("metric == 'length'").pivot(
        index=["target", "design"], columns="method", values="value"
    )
    ratios = np.exp(np.log(lengths["EW_mixed"] / lengths["EigenPrism"]).groupby("target").mean())
    yield (
        "mixed.against_eigenprism",
        "{noise_variance:.2f} and {signal_variance:.2f}".format(**ratios),
    )

    paper = read("variances/paper/summary.csv").query(
        "method == 'EW_mixed' and metric == 'coverage'"
    )
    has_no_moment = (paper["dist"] == "t") & (paper["target"] == "signal_variance")
    for target, worst in paper[~has_no_moment].groupby("target")["value"].min().items():
        yield f"mixed.paper.{target}", f"{worst:.3f}"
    yield "mixed.paper.t", f"{paper[has_no_moment]['value'].min():.2f}"


CONFOUNDED_DESIGNS = {
    "none": "100 × 500, no effects",
    "thirty": "200 × 400, 30 effects",
    "all_200": "100 × 200",
    "all_500": "100 × 500",
    "all_strong": "100 × 300, variance 3",
    "faint_16": "200 × 400, 16 faint effects",
    "treated": "200 × 300, 0/1 treatment",
    "unequal": "200 × 300, unequal errors",
    "paper_3": "the paper's, s = 3",
    "corner_3": "the same, nearly collinear",
    "populations": "250 × 800 genotypes of two populations",
    "few_rows": "40 × 120, Laplace errors",
    "heavy_effects": "300 × 900, t₂ effects",
    "counts": "160 × 240 log-normal columns, X a count",
    "products": "180 × 210 products, X and Y's error 0/1",
    "lopsided": "120 × 600, X sparse and Y dense",
}


def without_sparsity() -> Figures:
    def run(name: str) -> pd.DataFrame:
        return read(f"without_sparsity/{name}/summary.csv")

    methods = ["EW_joint", "EW_mixed"]
    for name in ("confounded", "confounded_held_out"):
        cells = dict(list(run(name).groupby("design")))
        rows = (
            [text, *(both(cells[design].query(f"method == {each!r}")) for each in methods)]
            for design, text in CONFOUNDED_DESIGNS.items()
            if design in cells
        )
        yield name, table(["Design", *methods], rows)
    tuned = pd.concat([run("confounded"), read("joint/stress/summary.csv")])
    tuned = tuned.pivot(index="design", columns=["metric", "method"], values="value")
    fair = tuned["length"][tuned["coverage", "EW_joint"] >= 0.925]
    yield "confounded.worst", f"{tuned['coverage', 'EW_mixed'].min():.3f}"
    yield "confounded.fair", str(len(fair))
    yield "confounded.price", f"{np.exp(np.log(fair['EW_mixed'] / fair['EW_joint']).mean()):.1f}"
    on_grid = run("paper")
    coverages = on_grid.query("metric == 'coverage'")["value"]
    yield "paper.worst_mixed", f"{coverages.min():.3f}"
    keys = ["dist", "q", "beta", "snr_x", "rho", "s", "metric"]
    pairs = on_grid.query("metric == 'length'").merge(read("joint/paper/summary.csv"), on=keys)
    ratios = pairs["value_x"] / pairs["value_y"]
    mean = np.exp(np.log(ratios).mean())
    yield "paper.price", f"{mean:.1f}, from {ratios.min():.1f} to {ratios.max():.1f}"
    failing = run("failing").query("method == 'EW_mixed' and metric == 'coverage'")
    for row in failing.itertuples():
        yield f"failing.{row.design}", f"{row.value:.2f}"


def along_beta() -> Figures:
    cells = read("along_beta/summary.csv").query("beta == 2")
    designs = dict(list(cells.groupby(["snr_x", "rho"])))
    names = {"EW_III": "EW_III", "cold: EW_III": "colder grid", "matched": "`matched`"}
    rows = (
        [name, *(both(own[own["method"] == method]) for own in designs.values())]
        for method, name in (names | {"EW_joint": "EW_joint"}).items()
    )
    header = ["SNR_X, ρ", *(f"{snr_x:g}, {rho:g}" for snr_x, rho in designs)]
    yield "along_beta", table(header, rows)
    coverages = cells.query("method == 'EW_III' and metric == 'coverage'")["value"]
    yield "along_beta.at_two", f"only {coverages.min():.2f} to {coverages.max():.2f}"


def main(write: bool) -> int:
    parts = reproduction, section_5, joint, on_the_grid, mixed, without_sparsity, along_beta
    figures, outdated = dict(figure for part in parts for figure in part()), 0
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))):
        text = page.read_text()
        for name, quoted in MARKED.findall(text):
            if quoted != figures[name] and not write:
                print(f"{page.name} has {name} as {quoted}, but results/ gives {figures[name]}")
                outdated += 1
        if write:
            page.write_text(
                MARKED.sub(lambda found: f"<!--{found[1]}-->{figures[found[1]]}<!--/-->", text)
            )
    print(f"{outdated} of the figures that the docs quote from results/ are out of date.")
    return int(outdated > 0)


if __name__ == "__main__":
    raise SystemExit(main(write=sys.argv[1:] == ["--write"]))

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
    lines = (f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows))
    return "\n\n" + "\n".join(lines) + "\n\n"


def both(cells: pd.DataFrame) -> str:
    """Coverage / length, as means."""
    means = cells.groupby("metric")["value"].mean()
    return f"{means['coverage']:.2f} / {means['length']:.2f}"


def agreement(cells: pd.DataFrame) -> list[str]:
    """Return the shares that agree with and without the allowance, and the gap in the lengths."""
    if cells.empty:
        return ["", "", ""]
    lengths = cells.query("metric == 'length'")
    gap = np.sqrt(np.mean(np.log(lengths["value"] / lengths["printed"]) ** 2))
    shares = (cells["verdict"] == "agrees").mean(), (cells["passed_by"] == MONTE_CARLO).mean()
    return [f"{share:.1%}" for share in (*shares, gap)]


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
        yield from zip((f"{name}.agree", f"{name}.strictly"), agreement(cells), strict=False)
    ours, stated = runs.values()
    (reps,) = {cells["reps"].min() for cells in runs.values()}
    yield "published.reps", str(reps)
    parts = {name: ours[ours["family"] == name] for name in FAMILIES} | {"All": ours}
    rows = []
    for name, cells in parts.items():
        halves = (
            cells.query("dist == 'z'"),
            cells.query("dist != 'z'"),
            cells,
            stated.loc[cells.index],
        )
        rows.append(
            [name, len(cells), *(" / ".join(agreement(half)).replace("%", "") for half in halves)]
        )
    yield (
        "by_method",
        table(["Method", "Cells", "Gaussian", "e and t", "All", "All, `stated`"], rows),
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
    names = {"LS": "Oracle least squares", "DLA": "De-biased lasso", "EW_III": "EW, form III"}
    rows = [
        [name, *(both(own) for _, own in corner[corner["method"] == method].groupby("s"))]
        for method, name in names.items()
    ]
    yield "table_1", table(["Method", "s = 3", "s = 15"], rows)


def joint() -> Figures:
    genes = read("joint/genes/summary.csv")
    genes["design"] = np.where(genes["near"], "genes, near", "genes")
    stress = pd.concat([read("joint/stress/summary.csv"), genes])
    for name, cells in (("stress", stress), ("held_out", read("joint/held_out/summary.csv"))):
        methods = [
            each
            for each in ("EW_joint", "EW_equivariant", "double_selection")
            if each in set(cells["method"])
        ]
        rows = (
            [design, *(both(own[own["method"] == method]) for method in methods)]
            for design, own in cells.groupby("design")
        )
        yield name, table(["Design", *methods], rows)
        tuned = cells.query(
            "method == 'EW_joint' and metric == 'coverage' and ~design.str.startswith('aligned')"
        )
        yield f"{name}.worst", f"{tuned['value'].min():.2f}"
    for row in stress.query("method == 'EW_joint' and metric == 'coverage'").itertuples():
        yield row.design, f"{row.value:.2f}"
    easy = ["weak", "strong", "mixed", "chain_3", "chain_15", "factors", "genes", "genes, near"]
    lengths = (
        stress.query("metric == 'length'")
        .pivot(index="design", columns="method", values="value")
        .loc[easy]
    )
    yield (
        "stress.ratio",
        f"{np.exp(np.log(lengths['EW_joint'] / lengths['EW_equivariant']).mean()):.2f}",
    )

    clustered = read("joint/clustered/summary.csv")
    rows = (
        [clusters, x_share, *(both(each) for _, each in own.groupby("columns"))]
        for (clusters, x_share), own in clustered.groupby(["clusters", "x_share"])
    )
    yield "clustered", table(["Clusters", "`x_share`", "10 columns", "500 columns"], rows, 0)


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
    places = [f"Length at {snr_x:g}, {rho:g}" for snr_x, rho in lengths.index]
    yield "grid", table(["Method", "Cover 0.90, of 96", "Worst", *places], rows)

    variances = runs["EW_equivariant"].query("target != 'beta'")
    rows = [
        [SYMBOLS[target], *(both(each) for _, each in own.groupby(["s", "rho"]))]
        for target, own in variances.groupby("target")
    ]
    yield "variances", table(["s, ρ", "3, 0", "3, 0.8", "15, 0", "15, 0.8"], rows)


VARIANCE_DESIGNS = {
    "sparse_3": "3 effects",
    "sparse_15": "15 effects",
    "correlated_3": "3 effects, ρ = 0.8",
    "correlated_15": "15 effects, ρ = 0.8",
    "no_signal": "no signal",
    "dense": "all columns count",
    "dense_300": "300 × 600, dense, signal 1",
    "tall_150": "150 × 100, dense",
    "tall_400": "400 × 100, dense, signal 1",
    "half_and_half": "200 × 500, half sparse and half dense",
    "harmonic": "effects ±1/j",
    "strong": "5 effects, signal 20",
    "alike_5": "5 effects of one size",
    "alike_30": "200 × 400, 30 of one size, signal 9",
    "weak": "dense, signal 0.3",
    "weak_tall": "400 × 100, dense, signal 0.08",
    "skewed": "3 effects, exponential errors",
    "heavy": "3 effects, t₅ errors",
    "unequal": "3 effects, unequal errors",
    "skewed_tall": "150 × 100, dense, exponential errors",
    "heavy_tall": "400 × 100, dense, signal 1, t₅ errors",
    "unequal_dense": "200 × 500, dense, unequal errors",
    "chained": "15 effects, neighbours correlated",
    "factors": "dense, five hidden factors",
    "along_factors": "effects along those factors",
    "equal": "equal effects, ρ = 0.5",
    "equal_chained": "150 × 300, equal effects, neighbours correlated",
    "genotypes": "200 × 1,000 genotypes, 100 effects, signal 1",
    "rare": "200 × 500 rare alleles, 10 effects",
    "eyedata_5": "eyedata, 120 × 200, 5 effects",
    "eyedata_100": "eyedata, 100 effects",
    "populations": "250 × 800 genotypes of two populations",
    "log_normal": "120 × 240 log-normal columns",
    "near_copies": "80 × 400, nearly equal columns",
    "small": "40 × 60, dense, Laplace errors",
    "polygenic": "500 × 1,500 genotypes, t₂ effects",
    "outliers": "300 × 30, 5% outliers",
    "three_sizes": "180 × 700, 12 effects of three sizes",
    "first_eight": "120 × 300, 8 equal effects side by side",
    "alike_alleles": "350 × 1,200 genotypes, 15 effects of one size",
    "halving": "70 × 2,000, effects that halve",
    "long": "1,000 × 300, 60 effects, χ² errors",
    "square": "150 × 150 rare alleles, dense",
}


def mixed() -> Figures:
    stress, eyedata = read("variances/stress/summary.csv"), read("variances/eyedata/summary.csv")
    eyedata["design"] = "eyedata_" + eyedata["s"].astype(str)
    runs = {
        "stress": (pd.concat([stress, eyedata]), ["EW_equivariant", "EigenPrism"]),
        "held_out": (read("variances/held_out/summary.csv"), ["EigenPrism"]),
    }
    for name, (cells, rivals) in runs.items():
        rows = []
        for design, text in VARIANCE_DESIGNS.items():
            if len(own := cells[cells["design"] == design]):
                ours = own.query("method == 'EW_mixed'").groupby("target", sort=False)
                theirs = own.query("metric == 'coverage' and target != 'explained_share'")
                worst = theirs.groupby("method")["value"].min()[rivals].map("{:.2f}".format)
                rows.append([text, *(both(each) for _, each in ours), *worst])
        yield f"mixed.{name}", table(["Design", "Signal", "Noise", "Share", *rivals], rows)
        coverages = cells.query("method == 'EW_mixed' and metric == 'coverage'")["value"]
        yield f"mixed.{name}.worst", f"{coverages.min():.3f}"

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


def main(write: bool) -> int:
    figures, outdated = dict([*reproduction(), *joint(), *on_the_grid(), *mixed()]), 0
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

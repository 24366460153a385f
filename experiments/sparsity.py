"""What happens as the sparsity crosses sqrt(n) / log p, the limit in the paper's section 2.4?"""

from experiments.shared import save_sweeps, simulate

cells = simulate(
    "sparsity",
    "process=experiments.processes.Faint",
    "methods=[ls,dml,ew,ew_equivariant]",
    "scenario.n=200",
    "scenario.p=400",
    "scenario.s=[1,2,4,8,16]",
    "scenario.supports=[same,disjoint]",
    "reps=100",
)
TITLES = {"same": "X and Y depend on the same columns", "disjoint": "On different columns"}
save_sweeps(
    "sparsity",
    [
        (
            f"{title} (√n / log p = 2.4)",
            "s",
            [cell for cell in cells if cell.factors["supports"] == kind],
        )
        for kind, title in TITLES.items()
    ],
)

"""Do the intervals survive correlated Gaussian errors, as the paper's section 2.2 says?"""

from experiments.shared import save_sweeps, simulate

cells = simulate(
    "correlated_errors",
    "process=experiments.processes.CorrelatedErrors",
    "methods=[ls,ew,ew_equivariant]",
    "scenario.p=200",
    "scenario.errors=[ar1,clusters]",
    "scenario.correlation=[0,0.5,0.9]",
    "reps=150",
)
TITLES = {"ar1": "AR(1) errors", "clusters": "Random effects, in clusters of five"}
save_sweeps(
    "correlated_errors",
    [
        (title, "correlation", [cell for cell in cells if cell.factors["errors"] == kind])
        for kind, title in TITLES.items()
    ],
)

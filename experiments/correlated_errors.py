"""Do the intervals survive correlated Gaussian errors, as the paper's section 2.2 says?"""

from experiments.shared import save_sweeps, simulate

COMMON = ["methods=[ls,ew,ew_equivariant]", "scenario.p=200", "reps=150"]

in_series = simulate("noise_rho", *COMMON, "scenario.noise_rho=[0,0.5,0.9]")
in_clusters = simulate(
    "random_effects",
    *COMMON,
    "process=experiments.processes.RandomEffects",
    "scenario.within=[0,0.5,0.9]",
)
save_sweeps(
    "correlated_errors",
    [
        ("AR(1) errors", "noise_rho", in_series),
        ("Random effects, in clusters of five", "within", in_clusters),
    ],
)

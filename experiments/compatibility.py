"""What happens as the compatibility condition fails by degrees?"""

from experiments.shared import save_sweeps, simulate

COMMON = [
    "methods=[dla,silm,dml,ew,ew_equivariant]",
    "scenario.p=200",
    "scenario.beta=1",
    "reps=100",
]

by_snr = simulate("snr_x", *COMMON, "scenario.rho=0.8", "scenario.snr_x=[2,20,1000]")
by_rho = simulate("rho", *COMMON, "scenario.snr_x=1000", "scenario.rho=[0,0.4,0.95]")
by_copies = simulate(
    "copies",
    *COMMON,
    "process=experiments.processes.Duplicated",
    "scenario.rho=0.8",
    "scenario.snr_x=20",
    "scenario.copies=[0,2]",
)
save_sweeps(
    "compatibility",
    [
        ("ρ = 0.8", "snr_x", by_snr),
        ("SNR_X = 1000", "rho", by_rho),
        ("Duplicated columns; ρ = 0.8, SNR_X = 20", "copies", by_copies),
    ],
)

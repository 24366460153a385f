"""Data-generating processes: a random generator in, data and truth out."""

BUILT_IN = {
    "coefficient": "ewsim.scenarios.coefficient.Coefficient",
    "variance": "ewsim.scenarios.variance.Variance",
    "stress": "ewsim.scenarios.stress.Stress",
    "held_out": "ewsim.scenarios.held_out.HeldOut",
    "clustered": "ewsim.scenarios.clustered.Clustered",
    "plasmode": "ewsim.scenarios.plasmode.Plasmode",
}
PAPER_PROCESSES = ("coefficient", "variance")

"""Data-generating processes: a random generator in, data and truth out."""

BUILT_IN = {
    "coefficient": "ewsim.scenarios.paper.Coefficient",
    "variance": "ewsim.scenarios.paper.Variance",
    "stress": "ewsim.scenarios.stress.Stress",
    "held_out": "ewsim.scenarios.stress.HeldOut",
    "confounded": "ewsim.scenarios.stress.Confounded",
    "confounded_held_out": "ewsim.scenarios.stress.ConfoundedHeldOut",
    "linear": "ewsim.scenarios.linear.Linear",
    "clustered": "ewsim.scenarios.clustered.Clustered",
    "plasmode": "ewsim.scenarios.plasmode.Plasmode",
    "variance_plasmode": "ewsim.scenarios.plasmode.VariancePlasmode",
    "variance_stress": "ewsim.scenarios.variance_stress.VarianceStress",
    "variance_held_out": "ewsim.scenarios.variance_stress.VarianceHeldOut",
}
FOR_VARIANCES = {"plasmode": "variance_plasmode"}  # what runs in a study that is not about beta
PAPER_PROCESSES = ("coefficient", "variance")

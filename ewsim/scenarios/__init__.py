"""Data-generating processes: a random generator in, data and truth out."""

BUILT_IN = {
    "coefficient": "ewsim.scenarios.coefficient.Coefficient",
    "variance": "ewsim.scenarios.variance.Variance",
    "stress": "ewsim.scenarios.stress.Stress",
    "held_out": "ewsim.scenarios.held_out.HeldOut",
    "confounded": "ewsim.scenarios.confounded.Confounded",
    "confounded_held_out": "ewsim.scenarios.confounded_held_out.ConfoundedHeldOut",
    "linear": "ewsim.scenarios.linear.Linear",
    "clustered": "ewsim.scenarios.clustered.Clustered",
    "plasmode": "ewsim.scenarios.plasmode.Plasmode",
    "variance_plasmode": "ewsim.scenarios.plasmode.VariancePlasmode",
    "variance_stress": "ewsim.scenarios.variance_stress.VarianceStress",
    "variance_held_out": "ewsim.scenarios.variance_held_out.VarianceHeldOut",
}
FOR_VARIANCES = {"plasmode": "variance_plasmode"}  # what runs in a study that is not about beta
PAPER_PROCESSES = ("coefficient", "variance")

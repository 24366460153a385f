"""Data-generating processes: a random generator in, data and truth out."""

BUILT_IN = {
    "coefficient": "ewsim.scenarios.coefficient.Coefficient",
    "variance": "ewsim.scenarios.variance.Variance",
}

"""Data-generating processes: a random generator in, data and truth out."""

from collections.abc import Mapping
from typing import Any

BUILT_IN = {
    "coefficient": "ewsim.scenarios.paper.Coefficient",
    "variance": "ewsim.scenarios.paper.Variance",
    "stress": "ewsim.scenarios.stress.Stress",
    "held_out": "ewsim.scenarios.stress.HeldOut",
    "confounded": "ewsim.scenarios.stress.Confounded",
    "confounded_held_out": "ewsim.scenarios.stress.ConfoundedHeldOut",
    "linear": "ewsim.scenarios.linear.Linear",
    "clustered": "ewsim.scenarios.stress.Clustered",
    "plasmode": "ewsim.scenarios.plasmode.Plasmode",
    "variance_plasmode": "ewsim.scenarios.plasmode.VariancePlasmode",
    "variance_stress": "ewsim.scenarios.variance_stress.VarianceStress",
    "variance_held_out": "ewsim.scenarios.variance_stress.VarianceHeldOut",
}
FOR_VARIANCES = {"plasmode": "variance_plasmode"}  # what runs in a study that is not about beta
PAPER_PROCESSES = ("coefficient", "variance")
SIGNAL_VARIANCE = 2.0  # of Z gamma; the noise has variance 1


def held_fixed(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the factors that the paper held fixed, as they are beside these factors and switches.

    A scenario leaves out each that has this value, and so has the seeds of the paper's scenario.
    """
    law = values.get("dist") if values.get("noise_law") == "design" else "z"
    of_both = {"snr_y": SIGNAL_VARIANCE, "correlation": "equicorrelated"}
    of_beta = {"hetero": 0.0, "s_delta": values.get("s"), "overlap": "independent"}
    return of_both | {"noise_dist": law, "noise_rho": 0.0} | (of_beta if "q" in values else {})

"""Does EW keep its coverage at values of beta that the paper does not print?"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

import ewsim
from ewsim import Data, Region, Truth, plotting
from ewsim.methods.shared.weights import FoldedDesign, Sampling
from experiments.shared import save

NAMES = {"EW_III": "EW, default grid", "cold: EW_III": "EW, colder grid"}


@dataclass(frozen=True)
class Matched:
    """EW with X at the grid's lowest temperature, and Y at that temperature times beta squared.

    It is told beta and the noise variance, so it is no method but a test of the mechanism.
    """

    oracle: ClassVar = True

    def __call__(self, data: Data, rng: np.random.Generator, truth: Truth) -> Region:
        folded, for_x = FoldedDesign(data.z, 5, rng), Sampling(sizes=(15,), alphas=(4.0,))
        for_y = replace(for_x, alphas=(4 * max(truth.values(1)["beta"].item() ** 2, 1.0),))
        v, w = (
            folded.fit(data.x[:, 0], for_x, rng).residual,
            folded.fit(data.y, for_y, rng).residual,
        )
        return Region.wald(v @ w / (v @ v), 1 / (v @ v), data.level)


if __name__ == "__main__":
    result = ewsim.run(
        "reading=published",
        "reading.dml_variance=textbook",
        study="beta",
        scenario={"snr_x": [2, 1000], "rho": [0, 0.8], "beta": [0, 1, 1.5, 2, 3]},
        methods=["ew", "cold", "matched", "dla", "dml", "ew_joint"],
        method={
            "cold": {"_target_": "ew", "alphas": [0.1, 0.3, 1, 4, 6, 12]},
            "matched": {"_target_": "experiments.along_beta.Matched"},
        },
        reps=500,
        out=Path("outputs", "experiments", "along_beta"),
    )
    rows = ["EW_III", "cold: EW_III", "DLA", "DML", "EW_joint"]
    with plotting.house_style():
        save("along_beta", result.plot(["coverage", "length"], "beta", methods=rows, names=NAMES))

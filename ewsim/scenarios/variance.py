"""The process for the signal and noise variances (Law & Ritov, section 5.2)."""

from dataclasses import dataclass

import numpy as np

from ewsim.data import Data, Truth
from ewsim.scenarios.equicorrelated import SIGNAL_VARIANCE, Equicorrelated, variance_of


@dataclass(frozen=True)
class Variance(Equicorrelated):
    """Y = Z gamma + noise, where gamma has s uniform entries, scaled to Var(Z gamma) = 2."""

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        z = self.draw_design(rng)
        support = rng.choice(self.p, self.s, replace=False)
        gamma = rng.uniform(-1, 1, self.s)
        gamma *= np.sqrt(SIGNAL_VARIANCE / variance_of(gamma, self.rho))
        y = z[:, support] @ gamma + self.draw_noise(rng)
        return Data(y, z), Truth(
            signal_variance=SIGNAL_VARIANCE, noise_variance=1.0, support=support
        )

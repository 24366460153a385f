import numpy as np

from ewsim import Data, Truth

np.random.seed(1)  # noqa: NPY002


class Fixed:
    """A fixed design for each scenario, drawn when the process is built."""

    def __init__(self, n=15):
        self.w = np.random.standard_normal((n, 4))  # noqa: NPY002

    def __call__(self, rng):
        y = 0.5 * self.w[:, 0] + rng.standard_normal(len(self.w))
        return Data(y, self.w[:, 1:], self.w[:, 0]), Truth(beta=0.5)

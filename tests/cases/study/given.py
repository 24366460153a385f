"""Processes and methods that show what they were given."""

import numpy as np

from ewsim import Data, Region, Truth


def switched(rng, fanning=False):
    x = rng.standard_normal(30)
    noise = rng.standard_normal(30) * (x**2 if fanning else 1)
    return Data(0.5 * x + noise, rng.standard_normal((30, 3)), x), Truth(beta=0.5)


def padded(rng, gamma=(1.0, 1.0)):
    gamma += type(gamma)([0.0])  # harmless to a tuple
    z, x = rng.standard_normal((30, len(gamma))), rng.standard_normal(30)
    return Data(0.5 * x + z @ gamma + rng.standard_normal(30), z, x), Truth(beta=0.5)


def equicorrelated(rng, p=200):
    columns = rng.multivariate_normal(np.zeros(p + 1), 0.5 + 0.5 * np.eye(p + 1), 100)
    return Data(columns[:, 0] + rng.standard_normal(100), columns[:, 1:], columns[:, 0]), Truth(1.0)


def columns(data, rng):  # its length is the number of columns
    return Region(0.5, 0, data.p)


def growing(data, rng, widths=(1,), doubled=False):
    widths += type(widths)([1])
    return Region(0.5, 0, len(widths) * (1 + doubled))


class Growing:
    def __init__(self, widths=(1,)):
        self.widths = widths

    def __call__(self, data, rng):
        self.widths += type(self.widths)([1])
        return Region(0.5, 0, len(self.widths))

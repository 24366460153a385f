"""Small processes and methods that each show one fault."""

import os
from collections import deque
from pathlib import Path

import numpy as np
from scipy import stats

from ewsim import Data, Region, Truth


def small(rng, n=30, beta=0.5):
    z = rng.standard_normal((n, 3))
    x = z[:, 0] + rng.standard_normal(n)
    return Data(beta * x + z[:, 0] + rng.standard_normal(n), z, x), Truth(beta=beta)


def in_units(rng, unit=1.0, s=3):
    """The same data in other units."""
    z = rng.standard_normal((100, 100))
    y = z[:, :s].sum(axis=1) * np.sqrt(2 / s) + rng.standard_normal(100)
    truth = Truth(signal_variance=2 * unit**2, noise_variance=unit**2, support=np.arange(s))
    return Data(unit * y, z), truth


in_units.paired = ["unit"]


def one_data_set(rng):
    return small(np.random.default_rng(1))


def shrunk(data, rng, penalty=0.0, stretch=1.0):
    design = np.column_stack([data.x, data.z])
    inverse = np.linalg.inv(design.T @ design + penalty * np.eye(design.shape[1]))
    coef, dof = inverse @ design.T @ data.y, data.n - design.shape[1]
    noise = np.sum((data.y - design @ coef) ** 2) / dof
    return Region.wald(coef[0], stretch**2 * inverse[0, 0] * noise, data.level, dof)


def good(data, rng):
    return shrunk(data, rng, stretch=1.2)


def bloated(data, rng):
    return shrunk(data, rng, stretch=100)


def short(data, rng):
    return shrunk(data, rng, stretch=0.8)


def everything(data, rng):
    return Region(0, -np.inf, np.inf)


def largest(data, rng):
    return Region(0, -1e308, 1e308)


def zero(data, rng):
    """[0, 0], as selection gives when it drops x."""
    return Region(0, 0, 0)


def huge(data, rng):
    """A box that ignores the data."""
    centre = np.zeros(data.q)
    return Region(centre, centre - 1e6, centre + 1e6)


def _is_hard(data):
    return data.y[0] > 2.6 * data.y.std()


def seldom_fails(data, rng):
    if _is_hard(data):
        raise ValueError("no convergence")
    return good(data, rng)


def seldom_unbounded(data, rng):
    return Region(0, -200, np.inf if _is_hard(data) else 200)


def chi_squared(data, rng):
    """An interval for the noise variance that is exact only for Gaussian errors, when p < n."""
    (rss,), dof = np.linalg.lstsq(data.z, data.y)[1], data.n - data.p
    tails = stats.chi2.ppf([(1 + data.level) / 2, (1 - data.level) / 2], dof)
    return Region(rss / dof, *rss / tails)


chi_squared.targets = ["noise_variance"]


def remembers(data, rng, seen=deque()):  # noqa: B006
    seen.append(1)
    return Region(0, -len(seen), len(seen))


class Loosens:
    def __init__(self, stretch=1.0):
        self.factor = stretch

    def __call__(self, data, rng):
        if _is_hard(data):
            self.factor *= 2
        return shrunk(data, rng, stretch=self.factor)


def from_file(data, rng):
    """The file matters in one call of 200, so a spot check can miss a change to it."""
    stretch = float(Path("stretch.txt").read_text()) if _is_hard(data) else 1.2
    return shrunk(data, rng, stretch=stretch)


def from_variable(data, rng):
    return shrunk(data, rng, stretch=float(os.environ["STRETCH"]) if _is_hard(data) else 1.2)


def with_vector(rng, gamma=(1.0, 0.5)):
    gamma = np.atleast_1d(gamma)
    z, x = rng.standard_normal((30, len(gamma))), rng.standard_normal(30)
    return Data(x + z @ gamma + rng.standard_normal(30), z, x), Truth(beta=1.0)


def exaggeration(records):
    """A measure that is defined only where the interval excludes 0."""
    is_significant = (records["lower"] > 0) | (records["upper"] < 0)
    return (records["estimate"] / records["truth"]).abs().where(is_significant)

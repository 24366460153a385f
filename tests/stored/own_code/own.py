"""A process and a method, as a user of the second release had them."""

from widths import width

from ewsim import Data, Region, Truth


def process(rng, n=20):
    y, x = rng.standard_normal((2, n))
    return Data(y, rng.standard_normal((n, 2)), x), Truth(beta=0.0)


def method(data, rng):
    return Region(0, -1, width(data.y[0]))

"""The design on which intervals for a coefficient are usually compared.

It is that of van de Geer, Bühlmann, Ritov & Dezeure (2014).
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data, Truth
from ewsim.errors import require
from ewsim.scenarios.designs import draw_equicorrelated, toeplitz


@dataclass(frozen=True)
class Linear:
    """Y = W b + N(0, 1) noise, for p Gaussian columns W, of which s have a coefficient.

    In each replication X is one of the `active` or the `inactive` columns, at random, and Z holds
    the others. So coverage and length are averages over that set.
    """

    n: int = 100
    p: int = 500
    correlation: Literal["toeplitz", "equicorrelated"] = "toeplitz"
    rho: float = 0.9  # between neighbours, or between any two columns
    s: int = 3
    low: float = 0.0  # the coefficients are uniform between this and `high`
    high: float = 2.0
    support: Literal["first", "random"] = "first"  # which columns have them
    fixed: bool = True  # W and b are the same in all replications, and only the noise is new
    design_seed: int = 0  # of a fixed W and b
    column: Literal["active", "inactive"] = "active"

    paired: ClassVar = ("column",)

    def __post_init__(self) -> None:
        require(self.n >= 2 and self.p >= 2, "n and p must be at least 2")
        require(0 <= self.rho < 1, f"rho must be at least 0 and below 1, not {self.rho:g}")
        require(0 <= self.s <= self.p, f"s must be between 0 and p = {self.p}, not {self.s}")
        require(self.low <= self.high, f"low = {self.low:g} is above high = {self.high:g}")
        require(self.design_seed >= 0, "design_seed must not be negative")
        count = self.s if self.column == "active" else self.p - self.s
        require(count, f"with s = {self.s} and p = {self.p} there is no {self.column} column")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        source = np.random.default_rng(self.design_seed) if self.fixed else rng
        columns = self._draw_columns(source)
        order = np.arange(self.p) if self.support == "first" else source.permutation(self.p)
        active, inactive = np.split(order, [self.s])
        coef = np.zeros(self.p)
        coef[active] = source.uniform(self.low, self.high, self.s)
        y = columns @ coef + rng.standard_normal(self.n)
        chosen = rng.choice(active if self.column == "active" else inactive)
        others = active[active != chosen]
        truth = Truth(beta=coef[chosen], support=others - (others > chosen))
        return Data(y, columns).about(chosen), truth

    def _draw_columns(self, rng: np.random.Generator) -> Floats:
        if self.correlation == "toeplitz":
            return toeplitz(self.n, self.p, self.rho, rng)
        return draw_equicorrelated("z", "factor", (self.n, self.p), self.rho, 1, rng)

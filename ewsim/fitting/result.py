"""The result of `infer`."""

from dataclasses import dataclass

import pandas as pd

from ewsim.text import aligned

COLUMNS = ["name", "method", "estimate", "se", "lower", "upper", "p_value"]


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """Estimates with their intervals, under the names that statsmodels uses.

    The series are indexed by name, and also by method if it gives several intervals for each.
    NaN stands for a standard error or a p-value that is not defined.
    """

    table: pd.DataFrame  # name, method, estimate, se, lower, upper, p_value
    target: str
    level: float
    nobs: int
    n_covariates: int

    @property
    def params(self) -> pd.Series:
        return self._indexed["estimate"]

    @property
    def bse(self) -> pd.Series:
        return self._indexed["se"]

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for a coefficient of zero."""
        return self._indexed["p_value"]

    def conf_int(self) -> pd.DataFrame:
        """The `lower` and `upper` ends, at the level that was given to `infer`."""
        return self._indexed[["lower", "upper"]]

    def summary(self) -> str:
        title = f"{100 * self.level:g}% confidence intervals; {self.nobs} rows, "
        title += f"{self.n_covariates} covariates and an intercept"
        rows = [
            [name, method, *("" if pd.isna(number) else f"{number:.4g}" for number in numbers)]
            for name, method, *numbers in self.table[COLUMNS].itertuples(index=False)
        ]
        return f"{title}\n\n{aligned([COLUMNS, *rows], left=2)}"

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _indexed(self) -> pd.DataFrame:
        return self.table.set_index("name" if self.table["name"].is_unique else ["name", "method"])

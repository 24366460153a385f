"""The result of `infer`."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ewsim.text import aligned

COLUMNS = [
    "name",
    "method",
    "estimate",
    "se",
    "lower",
    "upper",
    "p_value",
    "rests_on",
    "robustness",
]
_ROBUSTNESS = (
    "robustness: the share of what the model leaves of the column, and of the response,\n"
    "that missed confounders must explain to carry the interval to zero."
)


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """Estimates with their confidence intervals, as `infer` returns them.

    The attributes have the names that statsmodels uses. The series are indexed by the column's
    name, and also by the method if that gives several intervals for each. NaN stands for a standard
    error or a p-value that is not defined.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each interval: `name`, `method`, `estimate`, `se`, `lower`, `upper`, `p_value`,
        `rests_on` and `robustness`, and `p_adjusted` if that was asked for.
    params, bse, pvalues : pandas.Series
        The estimates, their standard errors, and the two-sided p-values for a coefficient of 0.
    target : str
        What was estimated.
    level : float
        The confidence level.
    nobs, n_covariates : int
        The numbers of rows and of covariates that were used.
    n_clusters : int or None
        The number of clusters, if there are any.

    Examples
    --------
    >>> import numpy as np
    >>> import ewsim
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((80, 5))
    >>> result = ewsim.infer(X, 2 * X[:, 0] + rng.standard_normal(80), of=0)
    >>> result.conf_int().round(2)
          lower  upper
    name
    0      1.76   2.45
    """

    table: pd.DataFrame
    target: str
    level: float
    nobs: int
    n_covariates: int
    n_clusters: int | None = None

    @property
    def params(self) -> pd.Series:
        return self._indexed["estimate"]

    @property
    def bse(self) -> pd.Series:
        return self._indexed["se"]

    @property
    def pvalues(self) -> pd.Series:
        return self._indexed["p_value"]

    def conf_int(self) -> pd.DataFrame:
        """Return the `lower` and `upper` ends, at the level that was given to `infer`."""
        return self._indexed[["lower", "upper"]]

    def summary(self) -> str:
        """Return the table as text, with a line on the data."""
        clusters = f" in {self.n_clusters} clusters" if self.n_clusters else ""
        title = f"{100 * self.level:g}% confidence intervals; {self.nobs} rows{clusters}, "
        title += f"{self.n_covariates} covariates and an intercept"
        has_robustness = self.table["robustness"].notna().any()
        shown = self.table if has_robustness else self.table.drop(columns="robustness")
        rows = map(_texts, shown.to_dict("records"))
        parts = [title, aligned([list(shown), *rows], left=2)]
        return "\n\n".join([*parts, _ROBUSTNESS] if has_robustness else parts)

    def plot(self, path: str | PathLike[str]) -> None:
        """Save a forest plot as PNG, PDF or SVG."""
        from ewsim.fitting.forest import save_forest

        save_forest(self.table, self.level, Path(path))

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _indexed(self) -> pd.DataFrame:
        return self.table.set_index("name" if self.table["name"].is_unique else ["name", "method"])


def _texts(row: dict[Any, Any]) -> list[Any]:
    """Spell a row's numbers to four digits, or with as many as tell an interval's ends apart."""
    size, length = max(abs(row["lower"]), abs(row["upper"])), row["upper"] - row["lower"]
    needed = math.ceil(math.log10(size / length)) + 2 if 0 < length < math.inf else 0
    digits = dict.fromkeys(("estimate", "lower", "upper"), min(max(needed, 4), 15))

    def text(column: str, value: Any) -> Any:
        if column == "name" or isinstance(value, str):
            return value
        return "" if pd.isna(value) else f"{value:.{digits.get(column, 4)}g}"

    return [text(column, value) for column, value in row.items()]

"""The result of `infer`."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import pandas as pd

from ewsim.fitting.rows import CONTROLS
from ewsim.fitting.summary_text import Spelling, advice, paragraphs
from ewsim.text import counted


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
        `rests_on`, `robustness`, `dof`, `lower_without_sparsity` and `upper_without_sparsity`, and
        `p_adjusted` if that was asked for. `dof` holds the degrees of freedom of a t interval.
    controls : pandas.DataFrame
        For each `name` and `method`, the `share` of its models that held each `control`, if that
        is 0.01 or more. It has no rows for a method that chooses none, such as least squares.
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
    is_of_all : bool
        Whether all columns were asked for.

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
    controls: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CONTROLS))
    is_of_all: bool = False
    _undeclared: frozenset[str] = frozenset()  # the user's methods that do not say what they assume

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
        """Return the table as text, with a line on the data and advice on what to report."""
        return summary_of(self, lambda keyword, value: f'{keyword}="{value}"')

    def plot(self, path: str | PathLike[str]) -> None:
        """Save a forest plot as PNG, PDF or SVG."""
        from ewsim.fitting.forest import save_forest

        save_forest(self.table, self.level, Path(path))

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _indexed(self) -> pd.DataFrame:
        return self.table.set_index("name" if self.table["name"].is_unique else ["name", "method"])


def summary_of(result: Inference, spelled: Spelling) -> str:
    clusters = f" in {result.n_clusters} clusters" if result.n_clusters else ""
    title = f"{100 * result.level:g}% confidence intervals; {result.nobs} rows{clusters}, "
    title += f"{counted(result.n_covariates, 'covariate')} and an intercept"
    can_use_mixed = not (result.n_clusters or result.is_of_all)
    sentences = advice(result.table, result._undeclared, can_use_mixed, spelled)
    parts = paragraphs(result.table, result.controls, sentences, result.level, result.is_of_all)
    return "\n\n".join(filter(None, [title, *parts]))

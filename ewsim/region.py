"""What a method returns: confidence regions."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ewsim.arrays import Floats

# The values of tuning["rests_on"]. A region that does not say is taken to rest on sparsity.
LEAST_SQUARES, SPARSITY = "least squares", "sparsity"
UNCORRELATED_COLUMNS, MIXED_MODEL = "uncorrelated columns", "mixed model"


@dataclass(frozen=True, eq=False)
class Region:
    """What a method returns: an estimate with a confidence interval, box or ellipsoid.

    For one coefficient or a variance, give plain numbers. They become vectors of length 1.

    Parameters
    ----------
    estimate : float or array of shape (q,)
        The point estimate.
    lower, upper : float or array of shape (q,)
        The ends of the interval or box. An end may be infinite.
    se : float or array of shape (q,), optional
        The standard error.
    label : str, optional
        The name of its row in the tables. By default it is the method's name.
    target : str, optional
        `"signal_variance"`, `"noise_variance"` or `"explained_share"`, if the method has several.
    tuning : mapping
        Anything to store with the record, such as a chosen penalty. It must fit JSON.
    dof : float
        The degrees of freedom of a t interval, for its p-value.
    ellipsoid : array of shape (q, q), optional
        A matrix E. The region is then all b with (b - estimate)' E^-1 (b - estimate) <= 1.
    inclusion : array of shape (p,), optional
        The share of the method's models that hold each column of `z`, for `infer` to report.

    Examples
    --------
    >>> from ewsim import Region
    >>> Region(0.5, lower=0.1, upper=0.9).covers(1.0)
    False
    >>> Region.wald(0.5, covariance=0.04, level=0.95).upper.round(3)
    array([0.892])
    """

    estimate: Floats
    lower: Floats
    upper: Floats
    se: Floats | None = None
    label: str | None = None
    target: str | None = None
    tuning: Mapping[str, Any] = field(default_factory=dict)
    dof: float = np.inf
    ellipsoid: Floats | None = None
    inclusion: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("estimate", "lower", "upper", "se"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.array(value, float, copy=None, ndmin=1))

    @classmethod
    def wald(
        cls,
        estimate: ArrayLike,
        covariance: ArrayLike,
        level: float,
        dof: float = np.inf,
        **details: Any,
    ) -> "Region":
        """Make the normal or t interval, or for a vector the chi-squared or F ellipsoid.

        Parameters
        ----------
        estimate : float or array of shape (q,)
            The centre of the region.
        covariance : float or array of shape (q, q)
            The variance of the estimate, or its covariance matrix.
        level : float
            The confidence level, usually `data.level`.
        dof : float
            Finite degrees of freedom select t or F.
        **details
            `label`, `target` and `tuning`.

        Returns
        -------
        Region
            For an ellipsoid, `lower` and `upper` are the box that just encloses it.
        """
        centre = np.array(estimate, float, copy=None, ndmin=1)
        matrix = np.array(covariance, float, copy=None, ndmin=2)
        q = len(centre)
        bound = (
            special.chdtri(q, 1 - level) if math.isinf(dof) else q * special.fdtri(q, dof, level)
        )
        se = np.sqrt(matrix.diagonal())
        reach = np.sqrt(bound) * se
        ellipsoid = bound * matrix if q > 1 else None
        return cls(
            centre, centre - reach, centre + reach, se, dof=dof, ellipsoid=ellipsoid, **details
        )

    def covers(self, value: ArrayLike) -> bool:
        """Whether the region holds all coordinates of `value` at once."""
        point = np.asarray(value, float)
        if self.ellipsoid is None:
            return all(((self.lower <= point) & (point <= self.upper)).ravel().tolist())
        offset = point - self.estimate
        return bool(offset @ np.linalg.solve(self.ellipsoid, offset) <= 1)

    @property
    def width(self) -> float:
        """The q-th root of its volume, which for an interval is the length."""
        q = len(self.estimate)
        if self.ellipsoid is not None:
            log_of_unit_ball = q / 2 * math.log(math.pi) - math.lgamma(q / 2 + 1)
            return math.exp((log_of_unit_ball + np.linalg.slogdet(self.ellipsoid)[1] / 2) / q)
        sides = list(map(operator.sub, self.upper.tolist(), self.lower.tolist()))
        return math.inf if math.inf in sides else math.prod(side ** (1 / q) for side in sides)


class FailedRow(NamedTuple):
    """A row of a method's answer that has no region, with the reason."""

    reason: str
    label: str | None = None
    target: str | None = None

"""What a method returns: confidence regions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ewsim.arrays import Floats

# The values of tuning["rests_on"]. A region that does not say is taken to rest on sparsity.
LEAST_SQUARES, SPARSITY = "least squares", "sparsity"


@dataclass(frozen=True, eq=False)
class Region:
    """An interval, a box or an ellipsoid around an estimate. Scalars become vectors of one."""

    estimate: Floats
    lower: Floats
    upper: Floats
    se: Floats | None = None
    label: str | None = None  # the row in the tables; by default the method's name
    target: str | None = None  # needed only if the method has both variances as targets
    tuning: Mapping[str, Any] = field(default_factory=dict)  # stored with the record, as JSON
    dof: float = np.inf  # of the t distribution that estimate / se follows
    ellipsoid: Floats | None = None  # E in {b: (b - estimate)' E^-1 (b - estimate) <= 1}

    def __post_init__(self) -> None:
        for name in ("estimate", "lower", "upper", "se"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.atleast_1d(np.asarray(value, float)))

    @classmethod
    def wald(
        cls,
        estimate: ArrayLike,
        covariance: ArrayLike,
        level: float,
        dof: float = np.inf,
        **details: Any,
    ) -> "Region":
        """The normal interval, or for a vector the chi-squared ellipsoid; t and F given `dof`.

        For an ellipsoid, `lower` and `upper` are the box that just encloses it.
        """
        centre = np.atleast_1d(np.asarray(estimate, float))
        matrix = np.atleast_2d(np.asarray(covariance, float))
        q = len(centre)
        bound = special.chdtri(q, 1 - level) if np.isinf(dof) else q * special.fdtri(q, dof, level)
        se = np.sqrt(np.diag(matrix))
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


class FailedRow(NamedTuple):
    """One row of a method's answer that is no region, and why."""

    reason: str
    label: str | None = None
    target: str | None = None

"""What a data-generating process returns: the data that methods see, and the truth."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.errors import InputError, require

Target = Literal["beta", "signal_variance", "noise_variance", "explained_share"]
TARGETS: tuple[Target, ...] = get_args(Target)
BETA, SIGNAL_VARIANCE, NOISE_VARIANCE, EXPLAINED_SHARE = TARGETS
PAPER_TARGETS = (BETA, SIGNAL_VARIANCE, NOISE_VARIANCE)


def targets_at(q: int) -> tuple[Target, ...]:
    """Return what can be estimated from a data set with `q` columns of interest."""
    return (BETA,) if q else (SIGNAL_VARIANCE, NOISE_VARIANCE, EXPLAINED_SHARE)


@dataclass(frozen=True, eq=False)
class Data:
    """One data set from the model y = x beta + z gamma + noise, as a method receives it.

    With columns in `x`, the target is their coefficient beta. Without, the targets are the
    variances of the signal and of the noise. The arrays are copied and checked.

    Parameters
    ----------
    y : array of shape (n,)
        The response.
    z : array of shape (n, p)
        The nuisance columns.
    x : array of shape (n,) or (n, q), optional
        The columns of interest. A vector becomes a matrix with one column.
    level : float
        The confidence level that a method is to use. A study sets it.
    centred : bool
        Whether the means have been removed, which costs a degree of freedom.
    clusters : array of shape (n,), optional
        A label for each row. Rows with the same label may be dependent.
    kept : tuple of int
        The columns of `z` that every model must hold.
    unknown_units : bool
        Whether a method that assumes the paper's scales must rescale. A study sets it for the data
        of any process that is not built in.

    Examples
    --------
    >>> import numpy as np
    >>> from ewsim import Data
    >>> rng = np.random.default_rng(0)
    >>> x, z = rng.standard_normal(50), rng.standard_normal((50, 200))
    >>> data = Data(2 * x + z[:, 0] + rng.standard_normal(50), z, x)
    >>> data.n, data.p, data.q
    (50, 200, 1)
    >>> data.centre().dof
    49
    """

    y: Floats
    z: Floats
    x: Floats = field(default_factory=lambda: np.empty(0))
    level: float = 0.95
    centred: bool = False
    clusters: Ints | None = None
    kept: tuple[int, ...] = ()
    unknown_units: bool = False

    def __post_init__(self) -> None:
        # Copies, so that no method can change what another one sees.
        y, z, x = (np.array(part, float, order="C") for part in (self.y, self.z, self.x))
        if y.ndim != 1:  # not `require`, since spelling the message would slow a cheap call
            raise InputError(f"y must be a vector, not of shape {y.shape}")
        if x.ndim == 1:
            x = x[:, None] if x.size else np.empty((len(y), 0))
        for name, part in (("y", y), ("z", z), ("x", x)):
            if name != "y" and (part.ndim != 2 or len(part) != len(y)):
                shape = part.shape
                raise InputError(
                    f"{name} must be a matrix with {len(y)} rows, not of shape {shape}"
                )
            if np.count_nonzero(np.isfinite(part)) < part.size:
                raise InputError(f"{name} holds NaN or infinite values")
            object.__setattr__(self, name, part)
        require(not isinstance(self.centred, str), "centred must be true or false, not text")
        if self.clusters is not None:
            require(np.shape(self.clusters) == y.shape, "clusters must have a label for each row")
            object.__setattr__(self, "clusters", np.unique(self.clusters, return_inverse=True)[1])
        object.__setattr__(self, "kept", tuple(sorted(set(map(int, self.kept)))))
        require(all(0 <= j < z.shape[1] for j in self.kept), "kept must hold column numbers of z")

    @property
    def n(self) -> int:
        """The number of rows."""
        return len(self.y)

    @property
    def p(self) -> int:
        """The number of nuisance columns."""
        return int(self.z.shape[1])

    @property
    def q(self) -> int:
        """The number of columns of interest."""
        return int(self.x.shape[1])

    @property
    def dof(self) -> int:
        """The degrees of freedom before anything is fitted."""
        return self.n - self.centred

    @property
    def design(self) -> Floats:
        """The columns of x, then those of z."""
        return np.hstack([self.x, self.z])

    def about(self, column: int) -> "Data":
        """Return the data with this column of `z` as `x`, and the others as the nuisance."""
        kept = tuple(j - (j > column) for j in self.kept if j != column)
        return replace(self, x=self.z[:, column], z=np.delete(self.z, column, axis=1), kept=kept)

    def centre(self) -> "Data":
        """Return the data with the means removed, which stands for fitting an intercept."""
        y, z, x = (part - part.mean(axis=0) for part in (self.y, self.z, self.x))
        return replace(self, y=y, z=z, x=x, centred=True)


@dataclass(frozen=True, eq=False)
class Truth:
    """The true values of the targets, which a process returns beside the data.

    A study judges the intervals by them. Of the methods, only an oracle sees them.

    Parameters
    ----------
    beta : float or array of shape (q,), optional
        The coefficient of `x`. It is needed if the data have an `x`.
    signal_variance : float, optional
        The variance of z gamma, for data without an `x`.
    noise_variance : float, optional
        The variance of the noise, for data without an `x`.
    support : array of int, optional
        The columns of `z` that matter most. Only the oracle `ls` needs them.

    Examples
    --------
    >>> from ewsim import Truth
    >>> Truth(beta=0.5).values(q=2)
    {'beta': array([0.5, 0.5])}
    """

    beta: Floats | float | None = None
    signal_variance: float | None = None
    noise_variance: float | None = None
    support: Ints | None = None

    def values(self, q: int) -> dict[str, Floats]:
        """Return the targets of a data set with `q` columns of interest, each as a vector."""
        return {
            name: np.full(max(q, 1), value, float)
            for name in targets_at(q)
            if (value := getattr(self, name, None)) is not None
        }


def with_share(truths: dict[str, Floats]) -> dict[str, Floats]:
    """Add the explained share to the values of a `Truth`, if they hold both variances."""
    signal, noise = truths.get(SIGNAL_VARIANCE), truths.get(NOISE_VARIANCE)
    if signal is None or noise is None or not signal + noise > 0:
        return truths
    return truths | {EXPLAINED_SHARE: signal / (signal + noise)}

"""What a data-generating process returns: the data that methods see, and the truth."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from ewsim.arrays import Floats, Ints
from ewsim.errors import require

Target = Literal["beta", "signal_variance", "noise_variance"]
TARGETS: tuple[Target, ...] = get_args(Target)
BETA, SIGNAL_VARIANCE, NOISE_VARIANCE = TARGETS


@dataclass(frozen=True, eq=False)
class Data:
    """One data set from y = x @ beta + z @ gamma + noise.

    With columns in `x` the target is their coefficient; without, it is the two variances.
    """

    y: Floats  # (n,)
    z: Floats  # (n, p): the nuisance columns
    x: Floats = field(default_factory=lambda: np.empty(0))  # (n, q): the columns of interest
    level: float = 0.95
    centred: bool = False  # an intercept was removed, at the cost of a degree of freedom
    clusters: Ints | None = None  # (n,): rows with the same label may be dependent
    kept: tuple[int, ...] = ()  # the columns of z that every model must hold

    def __post_init__(self) -> None:
        # Copies, so that no method can change what another one sees.
        y, z, x = (np.array(part, float, order="C") for part in (self.y, self.z, self.x))
        require(y.ndim == 1, f"y must be a vector, not of shape {y.shape}")
        if x.ndim == 1:
            x = x[:, None] if x.size else np.empty((len(y), 0))
        for name, part in (("y", y), ("z", z), ("x", x)):
            fits = name == "y" or (part.ndim == 2 and len(part) == len(y))
            require(fits, f"{name} must be a matrix with {len(y)} rows, not of shape {part.shape}")
            require(np.isfinite(part).all(), f"{name} holds NaN or infinite values")
            object.__setattr__(self, name, part)
        if self.clusters is not None:
            require(np.shape(self.clusters) == y.shape, "clusters must have a label for each row")
            object.__setattr__(self, "clusters", np.unique(self.clusters, return_inverse=True)[1])
        object.__setattr__(self, "kept", tuple(sorted(set(map(int, self.kept)))))
        require(all(0 <= j < z.shape[1] for j in self.kept), "kept must hold column numbers of z")

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def p(self) -> int:
        return int(self.z.shape[1])

    @property
    def q(self) -> int:
        return int(self.x.shape[1])

    @property
    def dof(self) -> int:
        """Degrees of freedom before anything is fitted."""
        return self.n - self.centred

    @property
    def design(self) -> Floats:
        """The columns of x, then those of z."""
        return np.hstack([self.x, self.z])

    def about(self, column: int) -> "Data":
        """With this column of z as x, and the others as the nuisance."""
        kept = tuple(j - (j > column) for j in self.kept if j != column)
        return replace(self, z=np.delete(self.z, column, axis=1), x=self.z[:, column], kept=kept)

    def centre(self) -> "Data":
        """With the mean taken out of y and of every column, which stands for an intercept."""
        y, z, x = (part - part.mean(axis=0) for part in (self.y, self.z, self.x))
        return replace(self, y=y, z=z, x=x, centred=True)


@dataclass(frozen=True, eq=False)
class Truth:
    """The true value of each target that the process defines. Only an oracle sees it."""

    beta: Floats | float | None = None
    signal_variance: float | None = None
    noise_variance: float | None = None
    support: Ints | None = None  # the columns of z that the oracle uses

    def values(self, q: int) -> dict[str, Floats]:
        """The targets of a data set with q columns of interest, each as a vector."""
        names = (BETA,) if q else (SIGNAL_VARIANCE, NOISE_VARIANCE)
        return {
            name: np.full(max(q, 1), value, float)
            for name in names
            if (value := getattr(self, name)) is not None
        }

"""The stress designs for beta: four sets, from which a process takes one by name, and clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ewsim.arrays import Floats, Ints
from ewsim.data import Data, Truth
from ewsim.errors import require, unknown
from ewsim.scenarios.designs import Parts, decaying_index, toeplitz
from ewsim.scenarios.paper import Coefficient

N = 100


def _decaying(rng: Generator, in_x: float = 1.0, in_y: float = 1.0, form: str = "plain") -> Parts:
    """After Belloni, Chernozhukov & Hansen (2014): one index explains these variances."""
    z = toeplitz(N, 200, 0.5, rng)
    index, noise = decaying_index(z, 0.5), rng.standard_normal(N)
    if form == "binary":
        x = (rng.uniform(size=N) < expit(index - 1.2)).astype(float)
        noise *= 1 + x
    else:
        x = np.sqrt(in_x) * index + rng.standard_normal(N)
    if form == "fanning":
        noise *= np.abs(x) / np.sqrt(in_x + 1)
    return Parts(z, x, np.sqrt(in_y) * index + noise, np.arange(5))


def _chain(rng: Generator, s: int) -> Parts:
    """After van de Geer et al. (2014): X is the second of a chain of correlated columns."""
    columns = toeplitz(N, 501, 0.9, rng)
    z = np.delete(columns, 1, axis=1)
    return Parts(
        z, columns[:, 1], z[:, :s] @ rng.uniform(0, 2, s) + rng.standard_normal(N), np.arange(s)
    )


def _factors(rng: Generator) -> Parts:
    hidden = rng.standard_normal((N, 3))
    z = hidden @ rng.standard_normal((3, 300)) + rng.standard_normal((N, 300))
    common = hidden.sum(axis=1) / 2
    rest = common + z[:, :3].sum(axis=1) / 2 + rng.standard_normal(N)
    return Parts(z, common + rng.standard_normal(N), rest, np.arange(20))


def _shared(rng: Generator, n: int, p: int, s: int, in_x: float, in_y: float) -> Parts:
    z = rng.standard_normal((n, p))
    total = z[:, :s].sum(axis=1)
    return Parts(
        z,
        in_x * total + rng.standard_normal(n),
        in_y * total + rng.standard_normal(n),
        np.arange(s),
    )


@dataclass(frozen=True)
class Aligned(Coefficient):
    """The paper's process, with gamma and delta largest on the same columns."""

    def draw_ranks(self, rng: Generator) -> Ints:
        return np.arange(self.p)


def _aligned(rng: Generator, s: int) -> Parts:
    data = Aligned(s=s)(rng)[0]
    return Parts(data.z, data.x[:, 0], data.y, np.arange(s))


DESIGNS: dict[str, Callable[[Generator], Parts]] = {
    "weak": partial(_decaying, in_x=0.25, in_y=0.25),
    "strong": partial(_decaying, in_x=4, in_y=4),
    "mixed": partial(_decaying, in_x=4, in_y=0.25),
    "binary": partial(_decaying, form="binary"),
    "fanning": partial(_decaying, form="fanning"),
    "chain_3": partial(_chain, s=3),
    "chain_15": partial(_chain, s=15),
    "factors": _factors,
    "five_shared": partial(_shared, n=N, p=500, s=5, in_x=0.35, in_y=0.45),
    "dense": partial(_shared, n=150, p=100, s=100, in_x=0.1, in_y=0.1),
    "aligned_3": partial(_aligned, s=3),
    "aligned_15": partial(_aligned, s=15),
}


@dataclass(frozen=True)
class Stress:
    """A design with real confounding, unequal variances or p < n. `ew_joint` was tuned on these."""

    design: str = "five_shared"
    beta: float = 0.5

    designs: ClassVar = DESIGNS
    paired: ClassVar = ("beta",)

    def __post_init__(self) -> None:
        if self.design not in self.designs:
            raise unknown("design", self.design, self.designs)

    def __call__(self, rng: Generator) -> tuple[Data, Truth]:
        return self.designs[self.design](rng).with_effect(self.beta)


def _small(rng: Generator) -> Parts:
    """40 rows, two strong confounders among 80 columns, and t(4) noise."""
    z = toeplitz(40, 80, 0.3, rng)
    x = z[:, [0, 10]] @ [0.8, -0.6] + rng.standard_normal(40)
    rest = z[:, [0, 10, 20]] @ [1.0, -0.7, 0.5] + rng.standard_t(4, 40) / np.sqrt(2)
    return Parts(z, x, rest, np.array([0, 10, 20]))


def _log_normal(rng: Generator) -> Parts:
    """Log-normal columns and skewed noise, whose spread follows a confounder."""
    z = np.exp(0.7 * toeplitz(80, 160, 0.6, rng))
    x = z[:, [0, 5, 9]] @ [0.5, 0.4, 0.3] + rng.exponential(size=80)
    noise = np.sqrt(z[:, 0]) * (rng.exponential(size=80) - 1)
    return Parts(z, x, z[:, [0, 5, 9, 30]] @ [0.6, 0.3, 0.5, 1.0] + noise, np.array([0, 5, 9, 30]))


def _markers(rng: Generator) -> Parts:
    """1,000 linked genotypes. X is one more, and four of its neighbours act on y."""
    strands = (toeplitz(200, 1001, 0.8, rng) > 0.6 for _ in range(2))
    counts = np.sum(list(strands), axis=0, dtype=float)
    z, support = np.delete(counts, 500, axis=1), np.array([496, 499, 500, 503])
    return Parts(
        z, counts[:, 500], 0.5 * z[:, support].sum(axis=1) + rng.standard_normal(200), support
    )


def _interactions(rng: Generator) -> Parts:
    """30 variables with all their products, and a treatment that follows some of them."""
    base = toeplitz(300, 30, 0.4, rng)
    first, second = np.triu_indices(30)
    z = np.hstack([base, base[:, first] * base[:, second]])
    support = np.array([0, 1, 2, 30, 31, 62])
    x = (z[:, support] @ [0.6, 0.4, 0.3, 0.3, 0.3, 0.2] + rng.logistic(size=300) > 0.5).astype(
        float
    )
    return Parts(
        z, x, z[:, support] @ [0.8, 0.3, 0.5, 0.4, 0.2, 0.3] + rng.standard_normal(300), support
    )


def _large(rng: Generator) -> Parts:
    """1,000 rows and 1,500 columns, with 20 confounders that fade below detection."""
    z, fading = rng.standard_normal((1000, 1500)), 0.85 ** np.arange(20)
    x = 0.4 * z[:, :20] @ fading + rng.standard_normal(1000)
    return Parts(z, x, 0.5 * z[:, :20] @ fading + rng.standard_normal(1000), np.arange(20))


@dataclass(frozen=True)
class HeldOut(Stress):
    """One of five designs that `ew_joint` was not tuned on, chosen by name."""

    design: str = "small"

    designs: ClassVar = {
        "small": _small,
        "skewed": _log_normal,
        "markers": _markers,
        "interactions": _interactions,
        "large": _large,
    }


def indices(
    z: Floats, s: int, variance: float, alike: float, rng: Generator
) -> tuple[Floats, Floats, Any]:
    """Return what s random columns add to X and to Y, and those columns.

    Their two effects are Gaussian with the correlation `alike`, and their squares sum to `variance`
    on average.
    """
    support = rng.choice(z.shape[1], s, replace=False)
    delta, other = rng.standard_normal((2, s)) * np.sqrt(variance / max(s, 1))
    gamma = alike * delta + np.sqrt(1 - alike**2) * other
    return z[:, support] @ delta, z[:, support] @ gamma, support


def genotypes(n: int, p: int, linkage: float, rng: Generator) -> Floats:
    """Counts of alleles with frequencies from 0.07 to 0.5, scaled to a variance of about 1."""
    cuts = rng.uniform(0, 1.5, p)
    counts = np.sum([toeplitz(n, p, linkage, rng) > cuts for _ in range(2)], axis=0, dtype=float)
    return (counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 0.1)


def _gaussian(
    rng: Generator, n: int, p: int, s: int = -1, variance: float = 1, alike: float = 1, r: float = 0
) -> Parts:
    z = toeplitz(n, p, r, rng)
    in_x, in_y, support = indices(z, p if s < 0 else s, variance, alike, rng)
    return Parts(z, in_x + rng.standard_normal(n), in_y + rng.standard_normal(n), support)


def _faint(rng: Generator, s: int) -> Parts:
    """s equal effects of sqrt(log p / n), which is just too small to be selected."""
    z = rng.standard_normal((200, 400))
    index = z[:, :s].sum(axis=1) * np.sqrt(np.log(400) / 200)
    return Parts(
        z, index + rng.standard_normal(200), index + rng.standard_normal(200), np.arange(s)
    )


def _of_the_paper(rng: Generator, **factors: Any) -> Parts:
    data, truth = Coefficient(**factors)(rng)
    assert truth.support is not None
    return Parts(data.z, data.x[:, 0], data.y, truth.support)


def _alleles(rng: Generator) -> Parts:
    z = genotypes(150, 400, 0.7, rng)
    in_x, in_y, support = indices(z, 100, 1, 0.8, rng)
    return Parts(z, in_x + rng.standard_normal(150), in_y + rng.standard_normal(150), support)


def _treated(rng: Generator, p: int) -> Parts:
    """A 0/1 treatment that all columns make likelier, and that doubles the noise."""
    z = toeplitz(200, p, 0.5, rng)
    in_x, in_y, support = indices(z, p, 1, 1, rng)
    x = (in_x + rng.logistic(size=200) > 0.5).astype(float)
    return Parts(z, x, in_y + (1 + x) * rng.standard_normal(200) / 1.5, support)


def _skewed(rng: Generator) -> Parts:
    z = toeplitz(150, 300, 0.6, rng)
    in_x, in_y, support = indices(z, 300, 1, 0.7, rng)
    of_x, of_y = rng.exponential(size=(2, 150)) - 1
    return Parts(z, in_x + of_x, in_y + of_y, support)


def _unequal(rng: Generator, p: int) -> Parts:
    """Y's noise grows with the size of X's."""
    z, of_x = toeplitz(200, p, 0.6, rng), rng.standard_normal(200)
    in_x, in_y, support = indices(z, p, 1, 1, rng)
    return Parts(z, in_x + of_x, in_y + np.abs(of_x) * rng.standard_normal(200), support)


def _alternating(rng: Generator) -> Parts:
    """Neighbours correlate and their effects cancel, so the sum of all looks like noise."""
    z = toeplitz(100, 200, 0.8, rng)
    index = z @ (-1.0) ** np.arange(200) * np.sqrt(9 / 200)  # which has a variance of about 1
    of_x, of_y = rng.standard_normal((2, 100))
    return Parts(z, index + of_x, index + of_y, np.arange(200))


_CORNER = partial(_of_the_paper, decay_rule="difference", snr_x=1000, rho=0.8)
CONFOUNDED_DESIGNS: dict[str, Callable[[Generator], Parts]] = {
    "none": partial(_gaussian, n=100, p=500, s=0),
    "thirty": partial(_gaussian, n=200, p=400, s=30),
    "all_200": partial(_gaussian, n=100, p=200),
    "all_400": partial(_gaussian, n=200, p=400),
    "all_500": partial(_gaussian, n=100, p=500),
    "all_weak": partial(_gaussian, n=100, p=500, variance=0.3),
    "all_strong": partial(_gaussian, n=100, p=300, variance=3),
    "all_chained": partial(_gaussian, n=150, p=500, alike=-0.7, r=0.8),
    "faint_16": partial(_faint, s=16),
    "faint_64": partial(_faint, s=64),
    "paper_3": partial(_of_the_paper, s=3),
    "paper_15": partial(_of_the_paper, s=15),
    "paper_correlated": partial(_of_the_paper, s=15, rho=0.8),
    "corner_3": partial(_CORNER, s=3),
    "corner_15": partial(_CORNER, s=15),
    "alleles": _alleles,
    "treated": partial(_treated, p=300),
    "treated_tall": partial(_treated, p=20),
    "skewed": _skewed,
    "unequal": partial(_unequal, p=300),
    "unequal_tall": partial(_unequal, p=100),
    # These were made to defeat `ew_mixed`, and `study=confounded` leaves them out.
    "alternating": _alternating,
    "tenfold": partial(_gaussian, n=100, p=500, variance=10),
    "thirtyfold": partial(_gaussian, n=100, p=500, variance=30),
}


@dataclass(frozen=True)
class Confounded(Stress):
    """A design in which many columns confound a little. `ew_mixed` was tuned on these."""

    design: str = "all_200"

    designs: ClassVar = CONFOUNDED_DESIGNS


def _populations(rng: Generator) -> Parts:
    """Genotypes of two populations, which also differ in X and in Y."""
    second = np.arange(250) < 100
    frequencies = np.clip(rng.uniform(0.1, 0.5, 800) + rng.normal(0, 0.06, (2, 800)), 0.02, 0.98)
    z = rng.binomial(2, frequencies[second.astype(int)]).astype(float)
    in_x, in_y, support = indices(z, 200, 1.5, 0.6, rng)
    of_x, of_y = rng.standard_normal((2, 250))
    return Parts(z, in_x + second + of_x, in_y + second + of_y, support)


def _few_rows(rng: Generator) -> Parts:
    z = toeplitz(40, 120, 0.4, rng)
    in_x, in_y, support = indices(z, 120, 1.5, 0.9, rng)
    of_x, of_y = rng.laplace(scale=np.sqrt(0.5), size=(2, 40))
    return Parts(z, in_x + of_x, in_y + of_y, support)


def _heavy_effects(rng: Generator) -> Parts:
    """Effects from t(2), which X and Y have with opposite signs."""
    z, effects = rng.standard_normal((300, 900)), rng.standard_t(2, 900)
    index, support = z @ effects / np.linalg.norm(effects), np.argsort(-np.abs(effects))[:10]
    of_x, of_y = rng.standard_normal((2, 300))
    return Parts(z, 1.2 * index + of_x, of_y - index, support)


def _counts(rng: Generator) -> Parts:
    """Log-normal columns. X is a count whose mean they all move."""
    z = np.exp(0.6 * toeplitz(160, 240, 0.5, rng))
    in_x, in_y, support = indices(z - np.exp(0.18), 240, 2, 0.8, rng)
    x = rng.poisson(np.maximum(4 + 1.5 * in_x, 0)).astype(float)
    return Parts(z, x, in_y + rng.standard_t(5, 160), support)


def _products(rng: Generator) -> Parts:
    """20 variables and their products. Both the 0/1 treatment and Y's own part are thresholds."""
    base = toeplitz(180, 20, 0.3, rng)
    first, second = np.triu_indices(20, 1)
    z = np.hstack([base, base[:, first] * base[:, second]])
    in_x, in_y, support = indices(z, 210, 1, 0.9, rng)
    of_x, of_y = rng.standard_normal((2, 180))
    return Parts(z, (in_x + of_x > 0.8).astype(float), (in_y + of_y > 0).astype(float), support)


def _lopsided(rng: Generator) -> Parts:
    """X follows four columns closely. Y follows those a little, like all the others."""
    z = toeplitz(120, 600, 0.7, rng)
    support = np.arange(0, 600, 150)
    rest = z @ rng.uniform(0, 0.05, 600) + rng.standard_normal(120)
    return Parts(z, z[:, support].sum(axis=1) + 0.7 * rng.standard_normal(120), rest, support)


@dataclass(frozen=True)
class ConfoundedHeldOut(Stress):
    """A design with many weak confounders, made once the constants of `ew_mixed` were fixed."""

    design: str = "few_rows"

    designs: ClassVar = {
        "populations": _populations,
        "few_rows": _few_rows,
        "heavy_effects": _heavy_effects,
        "counts": _counts,
        "products": _products,
        "lopsided": _lopsided,
    }


@dataclass(frozen=True)
class Clustered:
    """Four columns confound. Clusters share half the variance of the noise and of half of Z."""

    clusters: int = 20
    cluster_size: int = 8
    columns: int = 10
    x_share: float = 0.5  # of X's own variance, that a cluster has in common
    beta: float = 0.5

    paired: ClassVar = ("beta",)

    def __post_init__(self) -> None:
        require(self.clusters >= 2 and self.cluster_size >= 1, "there must be two clusters or more")
        require(self.columns >= 4, f"columns must be at least 4, not {self.columns}")
        require(0 <= self.x_share <= 1, f"x_share must be from 0 to 1, not {self.x_share:g}")

    def __call__(self, rng: np.random.Generator) -> tuple[Data, Truth]:
        labels = np.repeat(np.arange(self.clusters), self.cluster_size)

        def draw(shares: Floats) -> Floats:
            common = rng.standard_normal((self.clusters, len(shares)))[labels]
            return np.sqrt(shares) * common + np.sqrt(1 - shares) * rng.standard_normal(
                common.shape
            )

        z = draw(np.resize([0.5, 0.0], self.columns))
        own, noise = draw(np.array([self.x_share, 0.5])).T
        index = z[:, :4].sum(axis=1) / 2
        return Parts(z, index + own, index + noise, np.arange(4), labels).with_effect(self.beta)

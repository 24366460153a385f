"""Exponential weights on one set of columns that X and Y share.

This estimator is ewsim's own, and the paper's theorems do not cover it. docs/evidence/ew-joint.md
has the evidence for it, and says which designs its constants were chosen on.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from scipy import special

from ewsim.arrays import Floats, Ints
from ewsim.data import Data
from ewsim.errors import DegenerateFitError, require
from ewsim.kernels import joint
from ewsim.methods.ols import LeastSquares
from ewsim.methods.shared import linear
from ewsim.methods.shared.robust import Estimate, Projection, project
from ewsim.methods.shared.weights import chain_error
from ewsim.region import SPARSITY, Region

LABEL = "EW_joint"
ENOUGH_DOF = 15  # for least squares on all columns
LARGEST_SET = 300
STEPS_A_SWEEP = 100  # which makes `steps` mean about as much as for the other methods
MOST_REFITS, SWEEPS_A_REFIT = 50, 5  # of a chain's sets, for the robust variance
Y_RIDGE = 1e-6  # only keeps the determinant away from 0
LARGEST_CORRELATION = 0.9


class _Refit(NamedTuple):
    fit: Projection
    weights: Floats  # the estimate is weights'y
    residuals: Floats  # of X and of Y on the set


class _Draws(NamedTuple):
    """What one chain has sampled."""

    coefs: Floats  # (sweeps, q)
    sizes: Floats
    refits: list[_Refit]
    inclusion: Floats  # the share of its sets that hold each column


@dataclass(frozen=True)
class JointWeights:
    """Least squares on all columns where that leaves enough degrees of freedom, and otherwise:

    A set m of columns has the weight exp(-cost(m)) det(E_m)^(-(n - 1) / 2), where E_m holds the
    cross-products of the residuals of (X, Y) on m. A determinant ignores units and Y -> Y + bX. The
    estimate is the sets' mean least-squares estimate. Its covariance adds up three parts:

        HC3, at the mean of the sets' weights  +  the covariance between the sets' estimates
        +  c D_Y (V'V)^-1 D_X (V'V)^-1

    V is the residual of X, the D are the spreads of the sets' residuals, and c is `allowance`.
    """

    spare_columns: float = 0.23  # times the root of n: how many useless ones a set holds
    x_ridge: float = 0.75  # over n: the share of X's variance below which fitting it gains little
    allowance: float = 0.27  # for the bias from many small coefficients
    least_squares: Literal["auto", "never"] = "auto"
    burn_in: int = 3000
    steps: int = 7000
    chains: int = 1

    honours: ClassVar = ("clusters", "kept")

    def __post_init__(self) -> None:
        require(
            self.spare_columns > 0 and self.x_ridge > 0,
            "spare_columns and x_ridge must be positive",
        )
        require(self.allowance >= 0, "allowance must not be negative")
        require(self.burn_in >= 0, f"burn_in must not be negative, not {self.burn_in}")
        require(self.steps >= 1, f"steps must be at least 1, not {self.steps}")
        require(self.chains >= 1, f"chains must be at least 1, not {self.chains}")

    def __call__(self, data: Data, rng: np.random.Generator) -> Region:
        if span := self._affordable_span(data.z, data.q):
            return LeastSquares().beside(span, data, label=LABEL)
        sampler = _Sampler(data, self)
        chains = [sampler.draw(rng) for _ in range(self.chains)]
        region = self._region(data, chains)
        size = float(np.mean([chain.sizes for chain in chains]))
        tuning = {
            "rests_on": SPARSITY,
            "size": round(size, 2),
            "is_full": size > 0.9 * sampler.room,
        }
        if self.chains > 1:
            tuning["chain_error"] = chain_error(
                region, [self._region(data, [each]) for each in chains]
            )
        inclusion = np.mean([chain.inclusion for chain in chains], axis=0)
        return replace(region, tuning=tuning, inclusion=inclusion)

    def for_columns(self, table: Data, rng: np.random.Generator) -> Callable[[int], Region] | None:
        """Share one factorisation between all columns, if least squares is used."""
        span = self._affordable_span(table.z, 0)
        return LeastSquares().within(span, table, LABEL) if span else None

    def _affordable_span(self, columns: Floats, more: int) -> linear.Span | None:
        n, p = columns.shape
        if p and (self.least_squares == "never" or p + more > 1.5 * n):
            return None
        span = linear.span_of(columns)
        return span if n - 1 - span.rank - more >= min(ENOUGH_DOF, n // 2 - 1) else None

    def _region(self, data: Data, chains: Sequence[_Draws]) -> Region:
        coefs, q = np.concatenate([chain.coefs for chain in chains]), data.q
        refits = [refit for chain in chains for refit in chain.refits]
        estimate, weights = coefs.mean(axis=0), np.mean([each.weights for each in refits], axis=0)
        robust = np.mean([each.fit.covariance_hc3(weights) for each in refits], axis=0)

        residuals = np.array([each.residuals for each in refits])
        v, deviations = residuals[..., :q], residuals - residuals.mean(axis=0)
        spread = np.einsum("mni,mnj->ij", deviations, deviations) / (len(refits) - 1)
        combination = np.append(-estimate, 1)  # Y - X beta
        inverse = np.linalg.inv(np.einsum("mni,mnj->ij", v, v) / len(refits))
        missed = combination @ spread @ combination * inverse @ spread[:q, :q] @ inverse

        covariance = robust + np.atleast_2d(np.cov(coefs.T)) + self.allowance * missed
        return Estimate(estimate, covariance, _dof(refits, weights)).region(data.level, label=LABEL)


def _dof(refits: Sequence[_Refit], weights: Floats) -> float:
    """Return the residual degrees of freedom, or fewer if few rows or clusters carry the estimate.

    Their effective number is Kish's, which for a Gaussian X is a third of the rows.
    """
    shares = refits[0].fit.summed(weights**2)
    effective = np.min(shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0))
    residual = np.mean([each.fit.dof for each in refits])
    return float(max(min(residual, len(shares) - 1, 3 * (effective - 1)), 1))


class _Sampler:
    """Samples sets of columns, after the intercept and the kept columns are projected out."""

    def __init__(self, data: Data, method: JointWeights) -> None:
        self._data, self._method, q = data, method, data.q
        self._kept = linear.span_of(data.z[:, data.kept])
        dof = data.n - 1 - self._kept.rank
        self.room = min(dof // 3, dof - q - 3, LARGEST_SET)
        if self.room < 1:
            raise DegenerateFitError(f"{data.n} rows are too few for these columns")
        self._columns = _unit_length(
            self._kept.residual(linear.standardise(data.z)[0] / np.sqrt(data.n))
        )
        self._responses = self._kept.residual(np.column_stack([data.x, data.y]))
        linear.require_identified(self._responses[:, :q], data.x - data.x.mean(axis=0))
        columns, (responses, self._triangle) = self._columns, np.linalg.qr(self._responses)

        chance = min(method.spare_columns * np.sqrt(dof) / data.p, 0.25)
        costs, surcharges = size_costs(dof, q + 1, chance, self.room), np.zeros(data.p)
        if data.clusters is not None:
            together = np.hstack([self._kept.basis, columns, responses])
            kept, columns, responses = np.split(
                decorrelated(together, responses, data.clusters),
                [1 + self._kept.rank, -q - 1],
                axis=1,
            )
            columns = _unit_length(linear.least_squares_residual(kept, columns))
            responses = np.linalg.qr(linear.least_squares_residual(kept, responses))[0]
            # Dependence remains in what is constant within clusters, and makes a column dearer.
            surcharges = costs[0] * (design_effects(columns, responses, data.clusters) - 1)
        ridge = np.append(np.full(q, method.x_ridge / dof), Y_RIDGE)
        self._target = joint.new_target(columns, responses, costs, surcharges, dof / 2, ridge)

    def draw(self, rng: np.random.Generator) -> _Draws:
        q, method = self._data.q, self._method
        dropped = method.burn_in // STEPS_A_SWEEP
        kept = max(math.ceil(method.steps / STEPS_A_SWEEP), 2)
        sets, products = (
            each[dropped:] for each in joint.sample(self._target, dropped + kept, rng)
        )
        count = int(np.clip(kept // SWEEPS_A_REFIT, 2, MOST_REFITS))
        refits = [
            self._refit(sets[i][sets[i] >= 0]) for i in np.linspace(0, kept - 1, count, dtype=int)
        ]
        if self._data.clusters is None:
            products = self._triangle.T @ products @ self._triangle
            coefs = np.linalg.solve(products[:, :q, :q], products[:, :q, q:])[..., 0]
        else:  # the chain's own products are of the decorrelated rows
            coefs = np.array([self._data.y @ refit.weights for refit in refits])
        inclusion = np.bincount(sets[sets >= 0], minlength=self._data.p) / len(sets)
        inclusion[list(self._data.kept)] = 1
        return _Draws(coefs, np.sum(sets >= 0, axis=1), refits, inclusion)

    def _refit(self, members: Ints) -> _Refit:
        data, basis = self._data, np.linalg.qr(self._columns[:, members])[0]
        fit, weights = project(data.y, data.x, np.hstack([self._kept.basis, basis]), data.clusters)
        return _Refit(fit, weights, self._responses - basis @ (basis.T @ self._responses))


def _unit_length(columns: Floats) -> Floats:
    """Rescale residuals of unit columns to length 1, or to 0 if they are mere rounding error."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > linear.RANK_TOLERANCE, lengths, np.inf)


@functools.lru_cache
def size_costs(dof: int, responses: int, chance: float, sizes: int) -> Floats:
    """For each size of a set, the cost at which a useless column joins it with this probability.

    With d responses, it multiplies det(E) by a Beta((dof - size - d) / 2, d / 2) variable.
    So the costs follow n, p and q by themselves.
    """
    edges = np.geomspace(min(1e-9, 1e-4 * chance), 1, 200)
    shapes = (dof - np.arange(sizes)[:, None] - responses) / 2
    gains = (
        -dof
        / 2
        * np.log(special.betaincinv(shapes, responses / 2, np.sqrt(edges[1:] * edges[:-1])))
    )
    low, high = np.full(sizes, -50.0), gains.max(axis=1) + 50
    for _ in range(50):
        costs = (low + high) / 2
        is_too_cheap = special.expit(gains - costs[:, None]) @ np.diff(edges) > chance
        low, high = np.where(is_too_cheap, costs, low), np.where(is_too_cheap, high, costs)
    return (low + high) / 2


def decorrelated(values: Floats, responses: Floats, clusters: Ints) -> Floats:
    """Subtract as much of each cluster's mean as would leave the responses' rows uncorrelated.

    The responses must be orthonormal.
    """
    counts = np.bincount(clusters)
    correlation = min(_of_responses(responses, clusters), LARGEST_CORRELATION)
    shares = 1 - (1 + counts * correlation / (1 - correlation)) ** -0.5
    return values - (_sums(values, clusters) * (shares / counts)[:, None])[clusters]


def design_effects(columns: Floats, responses: Floats, clusters: Ints) -> Floats:
    """How many times clustering inflates the chance association of each column with the responses.

    This is Moulton's factor 1 + (m - 1) r r', from the correlations r and r' within a cluster.
    The columns must have length 1 or 0, and the responses be orthonormal.
    """
    counts = np.bincount(clusters)
    of_columns = _correlation(np.sum(_between(columns, clusters) ** 2, axis=0), clusters)
    return 1 + (counts @ counts / len(clusters) - 1) * of_columns * _of_responses(
        responses, clusters
    )


def _of_responses(responses: Floats, clusters: Ints) -> float:
    """The largest correlation within a cluster, of any combination of them."""
    return float(_correlation(np.linalg.norm(_between(responses, clusters), 2) ** 2, clusters))


def _correlation(between_share: Any, clusters: Ints) -> Any:
    by_chance = clusters.max() / (len(clusters) - 1)
    if by_chance >= 1:  # every row is a cluster
        return 0 * between_share
    return np.clip((between_share - by_chance) / (1 - by_chance), 0, 1)


def _between(values: Floats, clusters: Ints) -> Floats:
    return _sums(values, clusters) / np.sqrt(np.bincount(clusters))[:, None]


def _sums(values: Floats, clusters: Ints) -> Floats:
    sums = np.zeros((clusters.max() + 1, values.shape[1]))
    np.add.at(sums, clusters, values)
    return sums

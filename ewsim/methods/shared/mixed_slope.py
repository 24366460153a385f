"""The part of `ew_mixed` that estimates a coefficient.

X and Y are each a few large effects, plus many small ones, plus noise. Beta is the slope between
the two noises. docs/evidence/without-sparsity.md says which designs the constants were chosen on.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ewsim.arrays import Floats
from ewsim.data import BETA, Data
from ewsim.errors import DegenerateFitError
from ewsim.kernels.lanes import padded
from ewsim.kernels.mixed_pair import PairModel, PairSweeps
from ewsim.methods.shared.linear import RANK_TOLERANCE
from ewsim.methods.shared.mixed_chains import ALIGNED_CHANCE, DRAWS_A_SWEEP, interval
from ewsim.methods.shared.repeats import certain_repeats
from ewsim.methods.shared.spectrum import Spectrum
from ewsim.methods.shared.weights import chain_error
from ewsim.region import MIXED_MODEL, Region

# The odds that a component has no small effects. They fall with sqrt(p) / n, as for the variances.
SPARSE_ODDS, SPARSE_ODDS_SLOPE = 2 / 3, 2.0
# Otherwise t = log(1 + g) has the density sqrt(t) / (1 + (t / 2.5)^6), where g is the ratio of the
# small effects' variance to the noise's. A prior that favours a small g misses dense confounding.
USUAL_T, LARGEST_T = 2.5, 12.0
SLAB_SCALE = 0.04  # of the large effects' covariance, for responses of variance 1
UNEQUAL_WEIGHT = 1.5  # a sandwich variance is lowest just when the estimate is furthest off
MARGIN = 1.04


class SlopeProblem:
    """X, and what it leaves of Y, both with variance 1. So nothing depends on units or on beta."""

    def __init__(self, data: Data) -> None:
        self._p, self._kept = data.p, list(data.kept)
        if len(repeats := certain_repeats(data.y, data.x, data.z)):
            y, x, z = (np.delete(part, repeats, axis=0) for part in (data.y, data.x, data.z))
            data = replace(data, y=y, x=x, z=z)
        self._spectrum = spectrum = Spectrum(data, of_x=True)
        x, y = spectrum.response, spectrum.residual(data.y - data.y.mean())
        plain = x @ y / (x @ x)
        left = y - plain * x
        if np.linalg.norm(left) <= RANK_TOLERANCE * np.linalg.norm(y):
            raise DegenerateFitError(
                "a non-constant response is needed, beside X and any kept columns"
            )
        spread = np.sqrt(left @ left / spectrum.dof) * np.sign(left[np.abs(left).argmax()])
        self._responses = np.array([x, left / spread])
        self._origin, self._unit = np.array([plain, spread]) / np.sqrt(spectrum.unit)
        self._repeats, self.model = len(repeats), self._model()

    def _model(self) -> PairModel:
        spectrum = self._spectrum
        rotated = self._responses @ spectrum.basis
        outside = self._responses - rotated @ spectrum.basis.T
        rest, spare = outside @ outside.T, spectrum.dof - len(spectrum.y)
        if spare > 2 and np.linalg.eigvalsh(rest)[0] <= RANK_TOLERANCE**2 * spectrum.dof:
            raise DegenerateFitError("the columns determine X or the response exactly")
        padding = (0, 0), (0, padded(len(spectrum.y)) - len(spectrum.y))
        variances, chances = _options(spectrum)
        scales = np.exp(np.log(variances).sum(axis=1) / spectrum.dof)
        return PairModel(
            spectrum.rotated_columns(),
            np.pad(rotated, padding),
            rest,
            spectrum.dof,
            scales[:, None] / np.pad(variances, padding, constant_values=1),
            scales,
            np.log(chances),
            spectrum.size_costs()[: _most_effects(spectrum)],
            SLAB_SCALE,
        )

    def region(
        self, chains: Sequence[PairSweeps], level: float, rng: np.random.Generator
    ) -> Region:
        """Return the interval for beta, from chains whose burn-in is gone."""
        slopes = np.concatenate([chain.slope for chain in chains])
        noise = rng.standard_normal((DRAWS_A_SWEEP, len(slopes))) * np.sqrt(self._excess(chains))
        draws = self._origin + self._unit * (slopes + noise)
        region = interval(draws.ravel(), BETA, level, MARGIN)
        # Halves of chains, so that one that is still drifting shows too.
        halves = np.array_split(draws, min(2 * len(chains), len(slopes)), axis=1)
        alone = [interval(each.ravel(), BETA, level, MARGIN) for each in halves]
        tuning = {
            "rests_on": MIXED_MODEL,
            "size": round(float(np.mean([chain.size for chain in chains])), 2),
            "p_value": _p_value(draws.ravel()),
            "chain_error": chain_error(region, alone) if len(alone) > 1 else 1.0,
            "steps": len(chains[0].slope),
        }
        if self._repeats:
            tuning["repeated_rows"] = self._repeats
        else:  # which numbers the rows as they were given
            tuning |= self._spectrum.notes
        inclusion, columns = np.zeros(self._p), self._spectrum.candidates
        inclusion[columns] = np.mean([chain.held for chain in chains], axis=0)[: len(columns)]
        inclusion[self._kept] = 1
        return replace(region, tuning=tuning, inclusion=inclusion)

    def _excess(self, chains: Sequence[PairSweeps]) -> float:
        """Estimate what unequal variances add to the variance of the slope.

        That is the sandwich variance less the classical one. An expected noise holds only a share
        of the true one, and so shows less of it.
        """
        basis = self._spectrum.basis
        errors = np.mean([chain.errors for chain in chains], axis=0)[:, : basis.shape[1]]
        v, w = self._responses - (self._responses @ basis - errors) @ basis.T
        e = w - v * (v @ w) / (v @ v)
        ratio = np.mean(v**2 * e**2) / (np.mean(v**2) * np.mean(e**2))
        classical = np.median([chain.slope_variance for chain in chains])
        share = np.mean([chain.error_share for chain in chains])
        return float(UNEQUAL_WEIGHT * max(ratio - 1, 0) * classical / share)


def _most_effects(spectrum: Spectrum) -> int:
    """Return the largest size up to which there are at most e^dof sets of columns of one size.

    Among more, some fit X almost exactly by chance, and a chain that finds one stays for long.
    """
    sizes = np.arange(spectrum.p)
    log_counts = np.cumsum(np.log((spectrum.p - sizes) / (sizes + 1)))
    return int(np.sum(np.maximum.accumulate(log_counts) <= spectrum.dof))


def _options(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """Return a component's possible variances along the eigenvectors, and the chance of each.

    They are 1 + g d, where d has the mean 1. The grid for g is finer the more the data can tell.
    """
    rank = len(spectrum.y)
    edges = LARGEST_T * np.linspace(0, 1, int(np.clip(5 * np.sqrt(rank), 24, 200))) ** 1.5
    t = (edges[1:] + edges[:-1]) / 2
    ratios = np.expm1(t) * rank / spectrum.dof
    weights = np.diff(edges) * np.sqrt(t) / (1 + (t / USUAL_T) ** 6)
    profiles = [(spectrum.eigenvalues, 1.0)]
    if (spectrum.aligned > 2 * spectrum.eigenvalues).any():
        profiles = [(spectrum.eigenvalues, 1 - ALIGNED_CHANCE), (spectrum.aligned, ALIGNED_CHANCE)]
    odds = min(SPARSE_ODDS, SPARSE_ODDS_SLOPE * np.sqrt(spectrum.p) / spectrum.dof)
    variances = [np.ones((1, rank)), *(1 + np.outer(ratios, d) for d, _ in profiles)]
    chances = [[odds], *(chance * weights / weights.sum() for _, chance in profiles)]
    return np.vstack(variances), np.concatenate(chances) / (1 + odds)


def _p_value(draws: Floats) -> float:
    """Return 1 less the level at which the interval just reaches 0, as far as the draws tell."""
    below = np.interp(0, np.sort(draws), np.linspace(0, 1, len(draws)))
    return float(2 * ndtr(ndtri(max(min(below, 1 - below), 1 / len(draws))) / MARGIN))

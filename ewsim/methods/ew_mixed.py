"""Exponential weights on a few large effects, with the many small ones integrated out.

The model is that of Zhou, Carbonetto & Stephens (2013). The estimator is ewsim's own, and the
paper's theorems do not cover it. docs/evidence/ew-mixed.md has the evidence for it, and says which
designs its constants were chosen on.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import BETA, EXPLAINED_SHARE, NOISE_VARIANCE, SIGNAL_VARIANCE, Data, Target
from ewsim.errors import require
from ewsim.kernels import mixed, mixed_pair
from ewsim.kernels.lanes import padded
from ewsim.methods.shared.mixed_chains import ALIGNED_CHANCE, DRAWS_A_SWEEP, after_burn_in, interval
from ewsim.methods.shared.mixed_slope import SlopeProblem
from ewsim.methods.shared.spectrum import Spectrum
from ewsim.methods.shared.weights import chain_error
from ewsim.progress import progress_display
from ewsim.region import MIXED_MODEL, Region

# The large effects' mean square may go down from the variance of Y in steps of this ratio, until
# the rows can no longer tell such an effect from none.
SLAB_STEP = 1.75
# The share of that square which all large effects have in common. With 0 alone, effects of one size
# would suggest smaller ones beside them, and the columns chosen for those would take up noise.
SLAB_LIKENESSES = (0, 0.8, 0.97)
# The odds that there are no small effects. They fall with sqrt(p) / n, the order of the least share
# that the data can detect, or else a weak signal in many rows would be taken for none.
SPARSE_ODDS, SPARSE_ODDS_SLOPE = 0.36, 1.7
KURTOSIS_WEIGHT = 3  # a sample's kurtosis is lowest just when its variance is too low
CHANCE_KURTOSIS = 0.3  # so much of an estimate is put down to chance
LARGEST_KURTOSIS = 20
# Selecting m columns biases the noise variance down, so the upper draws are widened by 18 m / n.
SELECTION_ALLOWANCE = 18
MARGINS = {SIGNAL_VARIANCE: 1.065, NOISE_VARIANCE: 1.025, EXPLAINED_SHARE: 1.065}
WANTED_CHAIN_ERROR = 0.01  # with which another seed seldom moves an end by a tenth of the length
LONG_WORK = 5e9  # values of Z that the sweeps read, which takes a few seconds
Counting = Callable[[int], None]  # is told of the sweeps as they are done


class _ChainDraws(NamedTuple):
    """What one chain has sampled after its burn-in, for Y of variance 1."""

    signal: Floats  # the variance of the fit over the rows at hand
    noise: Floats
    size: float
    errors: Floats  # expected, in the eigenbasis
    error_share: float


@dataclass(frozen=True)
class MixedWeights:
    """Intervals for a coefficient, the two variances and the explained share, without sparsity.

    Y is a few large effects, plus small Gaussian effects of all columns, plus noise. The intervals
    are quantiles of the posterior, widened for the sampling of the rows and for errors that are
    not Gaussian. Kept columns count as neither signal nor noise. For a coefficient, X and Y share
    such a model: see `mixed_slope`.
    """

    burn_in: int = 200
    steps: int = 1200  # each visits every column once
    chains: int = 1
    most_chains: int = 1  # for a coefficient, chains are added up to so many until they agree

    targets: ClassVar = (*MARGINS, BETA)
    max_q: ClassVar = 1
    honours: ClassVar = ("kept",)

    def __post_init__(self) -> None:
        require(self.burn_in >= 0, f"burn_in must not be negative, not {self.burn_in}")
        require(self.steps >= 1, f"steps must be at least 1, not {self.steps}")
        for name in ("chains", "most_chains"):
            count = getattr(self, name)
            require(count >= 1, f"{name} must be at least 1, not {count}")

    def check(self, data: Data) -> None:
        require(
            data.clusters is None, "ew_mixed needs independent rows, and cannot honour clusters"
        )
        require(data.q <= 1, f"ew_mixed handles one coefficient at a time, not {data.q}")

    def __call__(self, data: Data, rng: np.random.Generator) -> list[Region]:
        self.check(data)
        length, done = self.burn_in + self.steps, 0
        most = length * (max(self.chains, self.most_chains) if data.q else self.chains)
        is_long = self.chains * length * data.p * min(data.n, data.p) > LONG_WORK
        with progress_display("steps", is_wanted=is_long) as progress:

            def count(sweeps: int) -> None:
                nonlocal done
                done += sweeps
                progress(done, most)

            count(0)
            regions = (self._slope if data.q else self._variances)(data, rng, count)
            if done < most:  # the chains have agreed early
                progress(done, done)
            return regions

    def _slope(self, data: Data, rng: np.random.Generator, count: Counting) -> list[Region]:
        problem, sweeps = SlopeProblem(data), self.burn_in + self.steps
        chains: list[mixed_pair.PairSweeps] = []
        while True:
            blocks = mixed_pair.sample(problem.model, sweeps, rng)
            chains.append(after_burn_in(blocks, self.burn_in, count))
            if len(chains) >= self.chains:
                region = problem.region(chains, data.level, rng)
                is_settled = region.tuning["chain_error"] <= WANTED_CHAIN_ERROR
                if is_settled or len(chains) >= self.most_chains:
                    return [region]

    def _variances(self, data: Data, rng: np.random.Generator, count: Counting) -> list[Region]:
        spectrum = Spectrum(data)
        model = model_of(spectrum)
        chains = [self._run_chain(model, rng, count) for _ in range(self.chains)]
        kurtoses = _kurtoses(spectrum, chains)
        draws = [_widened(chain, spectrum, *kurtoses, rng) for chain in chains]
        size = round(float(np.mean([chain.size for chain in chains])), 2)
        regions = []
        for target, margin in MARGINS.items():
            own = [each[target] for each in draws]
            region = interval(np.concatenate(own), target, data.level, margin)
            tuning = {"rests_on": MIXED_MODEL, "size": size, **spectrum.notes}
            if self.chains > 1:
                alone = [interval(each, target, data.level, margin) for each in own]
                tuning |= {"chain_error": chain_error(region, alone), "steps": self.steps}
            regions.append(replace(region, tuning=tuning))
        return regions

    def _run_chain(
        self, model: mixed.MixedModel, rng: np.random.Generator, count: Counting
    ) -> _ChainDraws:
        blocks = mixed.sample(model, self.burn_in + self.steps, rng)
        sweeps = after_burn_in(blocks, self.burn_in, count)
        return _ChainDraws(
            _gamma_draws(sweeps.signal_mean, sweeps.signal_variance, rng) / model.dof,
            sweeps.noise,
            sweeps.size.mean(),
            sweeps.errors,
            sweeps.error_share.mean(),
        )


def model_of(spectrum: Spectrum) -> mixed.MixedModel:
    """Add the priors."""
    p, dof, padding = spectrum.p, spectrum.dof, (0, padded(len(spectrum.y)) - len(spectrum.y))
    odds = min(SPARSE_ODDS, SPARSE_ODDS_SLOPE * np.sqrt(p) / dof)
    return mixed.MixedModel(
        spectrum.rotated_columns(),
        np.pad(spectrum.y, padding),
        np.array([np.pad(each, padding) for each in _profiles(spectrum)]),
        ALIGNED_CHANCE,
        spectrum.rest,
        dof,
        spectrum.size_costs(),
        _slabs(dof),
        float(odds / (1 + odds)),
    )


def _slabs(dof: int) -> Floats:
    """Return the centre and the variance of each distribution that the large effects may have."""
    squares = SLAB_STEP ** -np.arange(np.log(max(dof, 100) / 2) / np.log(SLAB_STEP) + 1)
    pairs = itertools.product(SLAB_LIKENESSES, squares)
    return np.array([(np.sqrt(alike * square), (1 - alike) * square) for alike, square in pairs])


def _profiles(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """Return the variance along each eigenvector of independent small effects, and of aligned ones.

    For uncorrelated columns the two profiles are the same.
    """
    return spectrum.eigenvalues, spectrum.aligned * spectrum.dof / spectrum.aligned.sum()


def _gamma_draws(means: Floats, variances: Floats, rng: np.random.Generator) -> Floats:
    """Draw positive numbers with these moments, by a cube of normals (Wilson & Hilferty)."""
    spreads = np.sqrt(variances) / np.where(means > 0, 3 * means, 1.0)
    return means * np.maximum(1 - spreads**2 + spreads * rng.standard_normal(len(means)), 0) ** 3


def _kurtoses(spectrum: Spectrum, chains: list[_ChainDraws]) -> tuple[float, float]:
    """Estimate the excess kurtosis of the signal and of the errors, cut at 0.

    An expected error holds only a share of the true one, beside Gaussian parts. So its fourth
    cumulant is the true error's times the fourth power of that share.
    """
    rotated = np.mean([chain.errors for chain in chains], axis=0)[: len(spectrum.y)]
    fitted = spectrum.basis @ (spectrum.y - rotated)
    share = np.mean([chain.error_share for chain in chains])
    noise = np.mean([chain.noise for chain in chains])
    of_signal = _fourth_cumulant(fitted) / (np.mean(fitted**2) ** 2 or 1.0)
    of_errors = _fourth_cumulant(spectrum.response - fitted) / (share**4 * noise**2)
    return max(of_signal, 0.0), float(np.clip(of_errors - CHANCE_KURTOSIS, 0, LARGEST_KURTOSIS))


def _fourth_cumulant(values: Floats) -> float:
    return float(np.mean(values**4) - 3 * np.mean(values**2) ** 2)


def _widened(
    chain: _ChainDraws,
    spectrum: Spectrum,
    signal_kurtosis: float,
    error_kurtosis: float,
    rng: np.random.Generator,
) -> dict[Target, Floats]:
    """Return draws of each target, with what the Gaussian model of these rows leaves out.

    The mean square of n values with excess kurtosis k has the relative variance (2 + k) / n. The
    posterior holds none of that for the signal, and the 2 for the noise.
    """
    of_signal, of_noise = rng.standard_normal((2, DRAWS_A_SWEEP, len(chain.noise)))
    of_signal *= np.sqrt(2 + signal_kurtosis)
    allowance = np.where(of_noise > 0, SELECTION_ALLOWANCE * chain.size / spectrum.dof, 0)
    of_noise *= np.sqrt(KURTOSIS_WEIGHT * error_kurtosis + allowance)
    signal = spectrum.unit * (chain.signal * np.exp(of_signal / np.sqrt(spectrum.dof))).ravel()
    noise = spectrum.unit * (chain.noise * np.exp(of_noise / np.sqrt(spectrum.dof))).ravel()
    return {
        SIGNAL_VARIANCE: signal,
        NOISE_VARIANCE: noise,
        EXPLAINED_SHARE: signal / (signal + noise),
    }

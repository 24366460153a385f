"""Exponential weights, as in Law & Ritov, "Inference Without Compatibility", sections 2 to 4."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import PAPER_TARGETS, Data
from ewsim.errors import require
from ewsim.methods.shared.linear import require_identified, standardise
from ewsim.methods.shared.memo import draw_seed, remember_last
from ewsim.methods.shared.scaled_lasso import noise_level
from ewsim.methods.shared.variances import FORMS, VarianceSwitches, divisor_for, noise_sums
from ewsim.methods.shared.weights import Fit, FoldedDesign, Sampling, with_chain_error
from ewsim.region import Region


@dataclass(frozen=True)
class ExponentialWeights(Sampling, VarianceSwitches):
    """EW_I, EW_II and EW_III, which differ in how they estimate the noise variance.

    With V and W the residuals of X and of Y on Z, beta is estimated by (V'V)^-1 V'W, with
    covariance sigma^2 (V'V)^-1. The temperatures suit noise, and an X, of variance 1.
    """

    variance_alphas: tuple[float, ...] = (5.0, 8.0)
    # Of the fit of Y on (X, Z): that of Y on Z, the same with room for X as well, or its own.
    noise_tuning: Literal["shared", "enlarged", "own"] = "shared"
    rescale: bool = True  # data in unknown units, to the scale that the temperatures suit

    targets: ClassVar = PAPER_TARGETS

    def __post_init__(self) -> None:
        super().__post_init__()
        alphas = self.variance_alphas
        require(alphas and min(alphas) > 0, "variance_alphas must hold positive temperatures")

    def check(self, data: Data) -> None:
        size, training_rows = max(self.sizes), data.n * (self.folds - 1) // self.folds
        require(self.folds <= data.n, f"folds = {self.folds} exceeds n = {data.n}")
        require(size < data.n, f"the model size u = {size} must be below n = {data.n}")
        require(size <= data.p, f"the model size u = {size} exceeds p = {data.p}")
        require(
            size < training_rows,
            f"the model size u = {size} must be below the {training_rows} rows that "
            f"{self.folds}-fold cross-validation trains on at n = {data.n}",
        )

    def __call__(self, data: Data, rng: np.random.Generator) -> list[Region]:
        self.check(data)
        if not (self.rescale and data.unknown_units):
            return self._regions(data, rng)
        design, _, spreads = standardise(data.design, ddof=1)
        y, _, spread = standardise(data.y, ddof=1)
        y_unit, x_units = spread * noise_level(design, y), spreads[: data.q]
        regions = self._regions(replace(data, y=data.y / y_unit, x=data.x / x_units), rng)
        return [_times(y_unit / x_units if data.q else y_unit**2, each) for each in regions]

    def _regions(self, data: Data, rng: np.random.Generator) -> list[Region]:
        if data.q == 0:
            sampling = replace(self, alphas=self.variance_alphas)
            fit = FoldedDesign(data.z, self.folds, rng).fit(data.y, sampling, rng)
            return with_chain_error(partial(self._variance_regions, data), [fit])
        folded, x_fits = _fit_x(data.design, data.q, self, draw_seed(rng))
        y_fit = folded.fit(data.y, self, rng, first=data.q)
        size = y_fit.size + data.q if self.noise_tuning == "enlarged" else y_fit.size
        shared = replace(self, sizes=(size,), alphas=(y_fit.alpha,))
        noise_fit = folded.fit(data.y, self if self.noise_tuning == "own" else shared, rng)
        return with_chain_error(partial(self._beta_regions, data), [y_fit, noise_fit, *x_fits])

    def _beta_regions(self, data: Data, y_fit: Fit, noise_fit: Fit, *x_fits: Fit) -> list[Region]:
        v = np.column_stack([fit.residual for fit in x_fits])
        require_identified(v, data.x)
        inverse = np.linalg.inv(v.T @ v)
        estimate = inverse @ v.T @ y_fit.residual
        sums = noise_sums(data.y, noise_fit.fitted, noise_fit.mean_rss)
        noises = sums / divisor_for(self.noise_divisor, data, noise_fit.size)
        tuning = {"y": y_fit.tuning, "noise": noise_fit.tuning, "x": [f.tuning for f in x_fits]}
        inclusion = np.max([fit.inclusion for fit in (y_fit, *x_fits)], axis=0)[data.q :]
        details: dict[str, Any] = {"tuning": tuning, "inclusion": inclusion}
        return [
            Region.wald(estimate, noise * inverse, data.level, label=f"EW_{form}", **details)
            for form, noise in zip(FORMS, noises, strict=True)
        ]

    def _variance_regions(self, data: Data, fit: Fit) -> list[Region]:
        return [
            region
            for form, name in enumerate(FORMS)
            for region in self.variance_regions(
                data,
                fit.fitted,
                fit.mean_rss,
                fit.size,
                form,
                label=f"EW_{name}",
                tuning=fit.tuning,
            )
        ]


def _times(units: Floats, region: Region) -> Region:
    """Multiply each coordinate of a region by its unit."""
    scaled = {name: units * getattr(region, name) for name in ("estimate", "lower", "upper", "se")}
    if region.ellipsoid is not None:
        scaled["ellipsoid"] = np.outer(units, units) * region.ellipsoid
    return replace(region, **scaled)


@remember_last
def _fit_x(design: Floats, q: int, sampling: Sampling, seed: int) -> tuple[FoldedDesign, list[Fit]]:
    rng = np.random.default_rng(seed)
    folded = FoldedDesign(design, sampling.folds, rng)
    return folded, [folded.fit(x, sampling, rng, first=q) for x in design.T[:q]]

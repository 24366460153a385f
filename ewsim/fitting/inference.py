"""One call for inference on your own data, by any method that needs no oracle."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ewsim.arrays import Floats
from ewsim.data import BETA, TARGETS, Data, Truth
from ewsim.errors import DegenerateFitError, require, unknown
from ewsim.fitting.inputs import Columns, as_columns
from ewsim.fitting.result import COLUMNS, Inference
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.scaled_lasso import scaled_lasso
from ewsim.methods.shared.weights import Sampling
from ewsim.plugins.calling import apply
from ewsim.plugins.plugin import Plugin, is_oracle, targets_of
from ewsim.region import Region

# One data set can afford less Monte Carlo error than a simulation of thousands.
_CAREFUL: dict[str, dict[str, Any]] = {
    "ew": {"chains": 4},
    "ew_equivariant": {"chains": 4},
    "dla": {"pooled_columns": 100},
    "silm": {"pooled_columns": 100, "draws": 20_000},
}
LARGEST_CHAIN_ERROR = 0.05  # the Monte Carlo error of an interval's end, as a share of its length


class ChainWarning(UserWarning):
    """Independent chains disagree enough to move an interval."""


def infer(
    X: Any,
    y: Any,
    of: Any = None,
    *,
    target: str = BETA,
    method: str | Callable[..., Any] = "ew_equivariant",
    level: float = 0.95,
    seed: int | None = 0,
    **settings: Any,
) -> Inference:
    """Confidence intervals in the linear model y = intercept + X b + noise, even if p > n.

    Parameters
    ----------
    X : array or data frame
        All covariates.
    y : vector, or the name of a column of X
    of : name, number, or a list of them
        The columns whose coefficients you want. Each has all the others as its nuisance.
    target : "beta", "signal_variance" or "noise_variance"
    method : a built-in name, an import path, or a function from (Data, Generator) to regions
        Built-in methods take their textbook form.
    level : float
    seed : int, or None for fresh randomness
    **settings
        The method's own, such as `steps=70_000` for longer chains.
    """
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    require(
        isinstance(level, float) and 0 < level < 1, f"level must be between 0 and 1, not {level!r}"
    )
    is_seed = seed is None or (isinstance(seed, int | np.integer) and seed >= 0)
    require(is_seed, f"seed must be a whole number from 0, not {seed!r}")
    require(of is not None or target != BETA, "name the columns of interest with `of`")
    require(
        of is None or target == BETA, f"`of` does not apply to {target}, which uses all columns"
    )
    columns, rows = as_columns(X, y), []
    if method == "ew":  # the paper's model sizes, as far as the data allow
        most = max(min(np.count_nonzero(np.ptp(columns.x, axis=0)) - 1, len(columns.y) // 2), 1)
        settings = {"sizes": sorted({min(size, most) for size in Sampling.sizes})} | settings
    name, built = _build(method, target, settings)

    for subject, data, unit in _problems(columns, of, target, level):
        try:
            regions = apply(built, name, data, Truth(), np.random.default_rng(seed))
        except DegenerateFitError as error:
            raise DegenerateFitError(f"{name} has no interval for {subject!r}: {error}") from error
        regions = [region for region in regions if region.target == target]
        _warn_of_disagreement(subject, regions)
        rows += [[subject, region.label, *_numbers(region, unit)] for region in regions]
    return Inference(pd.DataFrame(rows, columns=COLUMNS), target, level, *columns.x.shape)


def _build(
    method: str | Callable[..., Any], target: str, settings: dict[str, Any]
) -> tuple[str, Callable[..., Any]]:
    if isinstance(method, str):
        name = method.rpartition(".")[2]
        built = Plugin("method", method).build(_CAREFUL.get(method, {}) | settings)
    else:
        require(not settings, "settings apply only to a method that is given by name")
        name, built = getattr(method, "__name__", type(method).__name__), method
    require(not is_oracle(built), f"{name} is an oracle: it needs the truth, as in a simulation")
    targets = targets_of(built)
    require(target in targets, f"{name} applies only to {' and '.join(targets)}, not to {target}")
    return name, built


def _problems(
    columns: Columns, of: Any, target: str, level: float
) -> Iterator[tuple[Hashable, Data, float]]:
    """For each interval, its name, its standardised data, and the factor back to the user's units.

    The response is scaled to noise of variance 1, which several methods' constants assume.
    """
    positions = columns.positions(of) if target == BETA else []
    x, _, scales = standardise(columns.x, ddof=1)
    y, _, spread = standardise(columns.y, ddof=1)
    varies = np.flatnonzero(x.any(axis=0))
    for j in positions:
        _require_own_variation(x, j, columns.names)
    require(len(varies), "every covariate is constant")
    noise = max(scaled_lasso(x, y).sigma, 1e-3)
    y, y_unit = y / noise, float(spread * noise)
    if target != BETA:
        yield target, Data(y, x[:, varies], level=level, centred=True), y_unit**2
    for j in positions:
        nuisance = x[:, varies[varies != j]]
        yield columns.names[j], Data(y, nuisance, x[:, j], level, centred=True), y_unit / scales[j]


def _require_own_variation(x: Floats, column: int, names: list[Hashable]) -> None:
    require(x[:, column].any(), f"the column {names[column]!r} is constant: it has no coefficient")
    is_copy = np.abs(x[:, column] @ x) / (len(x) - 1) > 1 - 1e-12
    for other in np.flatnonzero(is_copy):
        require(
            other == column,
            f"the column {names[other]!r} is {names[column]!r} in other units, "
            "so their coefficients cannot be told apart: leave one out",
        )


def _numbers(region: Region, unit: float) -> list[float]:
    estimate, lower, upper = region.estimate[0], region.lower[0], region.upper[0]
    se, p_value = np.nan if region.se is None else region.se[0], np.nan
    if region.target != BETA:
        estimate, lower, upper = np.maximum([estimate, lower, upper], 0.0)
    elif se > 0:
        p_value = 2 * special.stdtr(region.dof, -abs(estimate / se))
    return [unit * estimate, unit * se, unit * lower, unit * upper, p_value]


def _warn_of_disagreement(subject: Hashable, regions: list[Region]) -> None:
    error = max((region.tuning.get("chain_error", 0.0) for region in regions), default=0.0)
    if error > LARGEST_CHAIN_ERROR:
        message = (
            f"independent chains disagree on {subject!r}: the ends of its interval are uncertain "
            f"by {error:.0%} of its length. Run them longer, by raising `steps` from its 7000"
        )
        warnings.warn(message, ChainWarning, stacklevel=3)

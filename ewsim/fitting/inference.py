"""One call for inference on your own data, by any method that needs no oracle."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from ewsim.cores import worker_count
from ewsim.data import BETA, SIGNAL_VARIANCE, TARGETS
from ewsim.datafiles.names import has_name
from ewsim.datafiles.table import encode
from ewsim.errors import require, unknown
from ewsim.fitting.choice import choose, own_settings
from ewsim.fitting.fitter import Fitter
from ewsim.fitting.inputs import as_frame
from ewsim.fitting.problem import Problem
from ewsim.fitting.result import COLUMNS, Inference
from ewsim.fitting.rows import coefficient_rows, variance_rows
from ewsim.methods.shared.memo import draw_seed
from ewsim.plugins.plugin import unheeded

ADJUSTMENTS = {"holm": "holm", "bh": "fdr_bh"}  # with their names in statsmodels
ALL = object()  # as `of`: all columns, even if one is named "all"


def infer(
    X: Any,
    y: Any,
    of: Any = None,
    *,
    target: str = BETA,
    method: str | Callable[..., Any] | None = None,
    level: float = 0.95,
    seed: int | None = 0,
    cluster: Any = None,
    keep: Any = None,
    factor: Any = None,
    ignore: Any = None,
    drop_missing: bool | None = None,
    na_level: bool | None = None,
    adjust: Literal["holm", "bh"] | None = None,
    jobs: int | Literal["all"] | None = None,
    **settings: Any,
) -> Inference:
    """Confidence intervals in the linear model y = intercept + X b + noise, even if p > n.

    Parameters
    ----------
    X : data frame, array or sparse matrix
        All covariates. Booleans and yes/no are 0/1, and text with repeated levels is a factor.
    y : vector, or the name of a column of X
    of : name, number, a list of them, a boolean mask, or "all"
        The columns whose coefficients you want. Each has all the others as its nuisance.
    target : "beta", "signal_variance" or "noise_variance"
    method : a built-in name, a path, or a function from (Data, Generator) to regions
        By default `ew_joint` for beta, and `ew_equivariant` for the variances or if a setting is
        given that only it has. Built-in methods take their textbook form.
    level : float
    seed : int, or None for fresh randomness
    cluster : the name of a column, or a vector
        Rows with the same label may be dependent.
    keep, factor, ignore : columns, as for `of`
        Those that every model must hold, that hold codes for levels, and that are left out.
    drop_missing : bool
    na_level : bool
        In a factor, text such as "NA" is a level, and only an empty cell is missing.
    adjust : "holm" or "bh"
        Adds `p_adjusted`, over the columns in `of`.
    jobs : int or "all"
        Processes that share the columns in `of`; by default one.
    **settings
        The method's own, such as `steps=70_000` for longer chains.
    """
    options = {"cluster": cluster, "keep": keep, "factor": factor, "ignore": ignore}
    options |= {"drop_missing": drop_missing, "na_level": na_level, "adjust": adjust, "jobs": jobs}
    # A plug-in's own setting comes before an option of the same name.
    for key in own_settings(method) & options.keys():
        if options[key] is not None:
            settings[key], options[key] = options[key], None
    reading = {key: bool(options.pop(key)) for key in ("drop_missing", "na_level")}
    adjust, jobs = options.pop("adjust"), options.pop("jobs")
    _check_options(of, target, level, seed, options["keep"], adjust, jobs)
    wants_all = of is ALL or (isinstance(of, str) and of == "all" and not _has_column(X, "all"))
    frame, roles = as_frame(X, y, of=None if wants_all else of, **options)
    require(roles.of or wants_all or target != BETA, "name at least one column of interest")
    table = encode(frame, roles, **reading)
    problem = Problem(table, roles.response, level)
    name, built = choose(method, target, settings, problem.shape)
    require(
        "clusters" not in unheeded(built, problem.data),
        f"{name} cannot honour clusters; for beta, ew_joint, double_selection and ols can",
    )
    shared_seed = draw_seed(np.random.default_rng()) if seed is None else int(seed)
    fitter = Fitter(name, built, problem.data, shared_seed, is_named=not callable(method))

    if target == BETA:
        columns = list(range(len(table.names))) if wants_all else table.interest
        rows = coefficient_rows(
            problem, fitter, columns, worker_count(jobs or 1), refuses=not wants_all
        )
    else:
        rows = variance_rows(problem, fitter, target)
    result = pd.DataFrame(rows, columns=COLUMNS)
    if adjust:
        result.insert(COLUMNS.index("p_value") + 1, "p_adjusted", _adjusted(result, adjust))
    clusters = None if table.clusters is None else len(np.unique(table.clusters))
    return Inference(result, target, level, len(table.x), len(table.names), clusters)


def _has_column(table: Any, name: str) -> bool:
    return has_name(list(getattr(table, "columns", [])), name)


def _check_options(
    of: Any, target: str, level: Any, seed: Any, keep: Any, adjust: Any, jobs: Any
) -> None:
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    if adjust is not None and adjust not in ADJUSTMENTS:
        raise unknown("adjustment", str(adjust), ADJUSTMENTS)
    require(
        isinstance(level, float) and 0 < level < 1, f"level must be between 0 and 1, not {level!r}"
    )
    is_seed = seed is None or (isinstance(seed, int | np.integer) and seed >= 0)
    require(is_seed, f"seed must be a whole number from 0, not {seed!r}")
    require(
        jobs in (None, "all") or (isinstance(jobs, int) and jobs >= 1),
        f"`jobs` must be 1 or more, or all, not {jobs!r}",
    )
    require(of is not None or target != BETA, "name the columns of interest with `of`")
    require(
        of is None or target == BETA, f"`of` does not apply to {target}, which uses all columns"
    )
    require(
        adjust is None or target == BETA,
        f"`adjust` does not apply to {target}, which has no p-value",
    )
    require(keep is None or target != SIGNAL_VARIANCE, f"`keep` does not apply to {target}")


def _adjusted(table: pd.DataFrame, adjust: str) -> pd.Series:
    """Within each kind of interval, if the method gives several. One without a p-value counts."""
    from statsmodels.stats.multitest import multipletests

    tested = table.dropna(subset="estimate").fillna({"p_value": 1.0}).groupby("method")["p_value"]
    adjusted = tested.transform(lambda p: multipletests(p, method=ADJUSTMENTS[adjust])[1])
    return adjusted.reindex(table.index).where(table["p_value"].notna())

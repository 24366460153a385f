"""One call for inference on your own data, by any method that needs no oracle."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ewsim.cores import worker_count
from ewsim.data import BETA, NOISE_VARIANCE, TARGETS
from ewsim.datafiles.names import has_name
from ewsim.datafiles.table import encode
from ewsim.errors import InputError, require, unknown
from ewsim.fitting import caveats
from ewsim.fitting.arguments import frame_and_roles, without_codes
from ewsim.fitting.fitter import Fitter, choose, methods_of, own_settings, with_settings
from ewsim.fitting.p_values import ADJUSTMENTS, adjusted
from ewsim.fitting.result import Inference
from ewsim.fitting.rows import (
    COLUMNS,
    CONTROLS,
    ResultRow,
    add_second_intervals,
    coefficient_rows,
    variance_rows,
)
from ewsim.fitting.standardised import StandardisedTable
from ewsim.methods.shared.memo import draw_seed
from ewsim.plugins.plugin import unhonoured
from ewsim.settings import require_switches

ALL = object()  # as `of`: all columns, even if one is named "all"


def infer(
    X: Any,
    y: Any,
    of: Any = None,
    *,
    target: str = BETA,
    method: str | Callable[..., Any] | Sequence[str | Callable[..., Any]] | None = None,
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
    missing: Any = None,
    second_interval: bool | None = None,
    **settings: Any,
) -> Inference:
    """Compute confidence intervals in the model y = intercept + X b + noise, even if p > n.

    Parameters
    ----------
    X : data frame, array or sparse matrix
        All covariates. Booleans and yes/no become 0/1, and text with repeated levels a factor.
    y : vector or str
        The response, or the name of its column in `X`.
    of : name, number, list of them, boolean mask, or "all"
        The columns whose coefficients you want. Each is adjusted for all the others.
    target : {"beta", "signal_variance", "noise_variance", "explained_share"}
        What to estimate. The explained share is the signal variance over the sum of the two.
    method : str, function or list of them, optional
        A built-in name, an import path, an R file or a function. The default is `ew_joint` for
        beta and otherwise `ew_mixed`. Several methods give a row each.
    level : float
        The confidence level.
    seed : int or None
        None gives fresh random numbers.
    cluster : str or vector, optional
        A label for each row, or the name of its column. Rows with one label may be dependent.
    keep : columns as for `of`, optional
        Controls that every model must hold. They count as neither signal nor noise.
    factor : columns as for `of`, optional
        Columns whose numbers are codes for levels.
    ignore : columns as for `of`, optional
        Columns to leave out.
    drop_missing : bool, optional
        Leave out the rows with a missing value, which are otherwise refused.
    na_level : bool, optional
        In a factor, take text such as "NA" as a level, so that only an empty cell is missing.
    adjust : {"holm", "bh"}, optional
        Add p-values that allow for testing all the columns in `of`.
    jobs : int or "all", optional
        The number of processes that share the columns in `of`. The default is one.
    missing : number, str or list of them, optional
        Codes such as -9 that stand for a missing value, in any column.
    second_interval : bool, optional
        False leaves out the interval of `ew_mixed`, which otherwise stands beside each of
        `ew_joint`'s that rests on sparsity, and takes several times as long.
    **settings
        The method's own settings, such as `steps=70_000` for longer chains.

    Returns
    -------
    Inference
        The estimates, intervals and p-values.

    Raises
    ------
    InputError
        If the data or an option cannot be used.
    DegenerateFitError
        If the method has no answer on these data.

    Examples
    --------
    >>> import numpy as np
    >>> import ewsim
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 300))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.standard_normal(100)
    >>> ewsim.infer(X, y, of=[0, 2]).conf_int().round(1)
          lower  upper
    name
    0       2.0    2.7
    2      -0.2    0.3
    """
    methods = methods_of(method)
    options = {"cluster": cluster, "keep": keep, "factor": factor, "ignore": ignore, "jobs": jobs}
    options |= {"missing": missing, "adjust": adjust}
    switches = {
        "drop_missing": drop_missing,
        "na_level": na_level,
        "second_interval": second_interval,
    }
    for name in own_settings(methods) & {
        k for k, v in (options | switches).items() if v is not None
    }:
        raise InputError(
            f"`{name}` is both an option and a setting of the method: rename the setting"
        )
    require_switches(**switches)
    _check_options(of, target, level, seed, adjust, jobs)

    wants_all = of is ALL or (isinstance(of, str) and of == "all" and not _has_column(X, "all"))
    columns = {"of": None if wants_all else of, "keep": keep, "factor": factor, "ignore": ignore}
    frame, roles = frame_and_roles(X, y, cluster, **columns)
    require(roles.of or wants_all or target != BETA, "name at least one column of interest")
    if missing is not None:
        frame = without_codes(frame, missing)
    encoded = encode(frame, roles, drop_missing=bool(drop_missing), na_level=bool(na_level))
    if wants_all:
        encoded = replace(encoded, interest=list(range(len(encoded.names))))
    table = StandardisedTable(encoded, roles.response, level, target)
    del frame, encoded  # which may be large
    seed = draw_seed(np.random.default_rng()) if seed is None else int(seed)
    chosen = with_settings(methods, target, settings)
    fitters = [_fitter(each, own, target, table, seed) for each, own in chosen]
    if target == BETA:
        rows = _rows_by_column(
            table, fitters, worker_count(jobs or 1), second_interval in (None, True), wants_all
        )
    else:
        rows = []
        for fitter in fitters:
            rows += variance_rows(table, fitter, target)

    result = pd.DataFrame(rows, columns=COLUMNS)
    require(
        len(fitters) == 1 or not result.duplicated(["name", "method"]).any(),
        "two of these methods give their rows the same label: run them one at a time",
    )
    for message in (*table.caveats, *caveats.of_lengths(result)):
        caveats.warn(message)
    if adjust:
        result.insert(COLUMNS.index("p_value") + 1, "p_adjusted", adjusted(result, adjust))
    clusters = table.data.clusters
    return Inference(
        result,
        target,
        level,
        nobs=table.data.n,
        n_covariates=len(table.names),
        n_clusters=None if clusters is None else len(np.unique(clusters)),
        controls=_controls(rows),
        is_of_all=wants_all,
        _undeclared=frozenset(row["method"] for row in rows if row.get("is_undeclared")),
    )


def _rows_by_column(
    table: StandardisedTable,
    fitters: Sequence[Fitter],
    jobs: int,
    wants_second: bool,
    wants_all: bool,
) -> list[ResultRow]:
    """Return the rows of the coefficients, with all methods' rows for a column together."""
    by_column: dict[int, list[ResultRow]] = {column: [] for column in table.interest}
    for fitter in fitters:
        own = coefficient_rows(table, fitter, table.interest, jobs, refuses=not wants_all)
        if wants_second and fitter.is_named and fitter.name == "ew_joint":
            add_second_intervals(dict(own), table, fitter, jobs, wants_all)
        for column, row in own:
            by_column[column].append(row)
    return [row for own in by_column.values() for row in own]


def _controls(rows: Sequence[ResultRow]) -> pd.DataFrame:
    shares = [
        (row["name"], row["method"], control, share)
        for row in rows
        for control, share in (row.get("controls") or {}).items()
    ]
    return pd.DataFrame(shares, columns=CONTROLS)


def _fitter(
    method: Any, settings: dict[str, Any], target: str, table: StandardisedTable, seed: int
) -> Fitter:
    name, built = choose(method, target, settings, table.shape)
    require(
        "clusters" not in unhonoured(built, table.data),
        f"{name} cannot honour clusters; for beta, ew_joint, double_selection and ols can",
    )
    require(
        target in (BETA, NOISE_VARIANCE) or "kept" not in unhonoured(built, table.data),
        f"`keep` does not apply to {target} with {name}; ew_mixed can honour it",
    )
    return Fitter(name, built, table.data, seed, is_named=not callable(method))


def _has_column(table: Any, name: str) -> bool:
    return has_name(list(getattr(table, "columns", [])), name)


def _check_options(of: Any, target: str, level: Any, seed: Any, adjust: Any, jobs: Any) -> None:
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

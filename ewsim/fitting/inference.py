"""One call for inference on your own data, by any method that needs no oracle."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ewsim.cores import worker_count
from ewsim.data import BETA, NOISE_VARIANCE, TARGETS
from ewsim.datafiles.missing_codes import without_codes
from ewsim.datafiles.names import has_name
from ewsim.datafiles.table import encode
from ewsim.errors import require, unknown
from ewsim.fitting import caveats
from ewsim.fitting.arguments import frame_and_roles
from ewsim.fitting.fitter import Fitter
from ewsim.fitting.method_choice import choose, methods_of, own_settings, with_settings
from ewsim.fitting.result import COLUMNS, CONTROLS, Inference
from ewsim.fitting.rows import coefficient_rows, variance_rows
from ewsim.fitting.second_interval import add_second_intervals
from ewsim.fitting.standardised import StandardisedTable
from ewsim.methods.shared.memo import draw_seed
from ewsim.plugins.plugin import unhonoured
from ewsim.settings import require_switches

ADJUSTMENTS = {"holm": "holm", "bh": "fdr_bh"}  # with their names in statsmodels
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
        beta and otherwise `ew_mixed`. A setting that only `ew_equivariant` has selects that one.
        Several methods give a row each.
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
        `ew_joint`'s that rests on sparsity, and takes much longer.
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
    options = {"cluster": cluster, "keep": keep, "factor": factor, "ignore": ignore}
    options |= {"drop_missing": drop_missing, "na_level": na_level, "adjust": adjust, "jobs": jobs}
    options |= {"missing": missing, "second_interval": second_interval}
    methods = methods_of(method)
    # A plug-in's own setting comes before an option of the same name.
    for key in own_settings(methods) & options.keys():
        if options[key] is not None:
            settings[key], options[key] = options[key], None
    require_switches(
        **{key: options[key] for key in ("drop_missing", "na_level", "second_interval")}
    )
    reading = {key: bool(options.pop(key)) for key in ("drop_missing", "na_level")}
    adjust, jobs, missing = map(options.pop, ("adjust", "jobs", "missing"))
    wants_second = options.pop("second_interval") in (None, True)
    _check_options(of, target, level, seed, adjust, jobs)
    wants_all = of is ALL or (isinstance(of, str) and of == "all" and not _has_column(X, "all"))
    frame, roles = frame_and_roles(X, y, of=None if wants_all else of, **options)
    require(roles.of or wants_all or target != BETA, "name at least one column of interest")
    if missing is not None:
        frame = without_codes(frame, missing)
    encoded = encode(frame, roles, **reading)
    if wants_all:
        encoded = replace(encoded, interest=list(range(len(encoded.names))))
    standardised = StandardisedTable(encoded, roles.response, level, target)
    shared_seed = draw_seed(np.random.default_rng()) if seed is None else int(seed)
    chosen = with_settings(methods, target, settings)
    fitters = [_fitter(each, own, target, standardised, shared_seed) for each, own in chosen]

    rows: list[tuple[int, dict[str, Any]]] = []  # each with its column
    columns = standardised.interest
    for (each, _), fitter in zip(chosen, fitters, strict=True):
        if target != BETA:
            rows += [(0, row) for row in variance_rows(standardised, fitter, target)]
            continue
        workers = worker_count(jobs or 1)
        own = coefficient_rows(standardised, fitter, columns, workers, refuses=not wants_all)
        if each == "ew_joint" and wants_second:
            add_second_intervals(dict(own), standardised, fitter, workers, wants_all)
        rows += own
    places = {column: place for place, column in enumerate(columns)}
    ordered = [row for _, row in sorted(rows, key=lambda each: places.get(each[0], 0))]
    result = pd.DataFrame(ordered, columns=COLUMNS)
    require(
        len(fitters) == 1 or not result.duplicated(["name", "method"]).any(),
        "two of these methods give their rows the same label: run them one at a time",
    )
    for message in (*standardised.caveats, *caveats.of_lengths(result)):
        caveats.warn(message, depth=1)
    if adjust:
        result.insert(COLUMNS.index("p_value") + 1, "p_adjusted", _adjusted(result, adjust))
    controls = [
        (row["name"], row["method"], *control)
        for row in ordered
        for control in (row.get("controls") or {}).items()
    ]
    data = standardised.data
    clusters = None if data.clusters is None else len(np.unique(data.clusters))
    sizes = data.n, len(standardised.names), clusters
    return Inference(
        result, target, level, *sizes, pd.DataFrame(controls, columns=CONTROLS), wants_all
    )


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


def _adjusted(table: pd.DataFrame, adjust: str) -> pd.Series:
    """Adjust the p-values within each kind of interval. A withheld one counts as a test too."""
    from statsmodels.stats.multitest import multipletests

    tested = table.dropna(subset="estimate").fillna({"p_value": 1.0}).groupby("method")["p_value"]
    adjusted = tested.transform(lambda p: multipletests(p, method=ADJUSTMENTS[adjust])[1])
    return adjusted.reindex(table.index).where(table["p_value"].notna())

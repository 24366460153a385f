"""One call for inference on your own data, by any method that needs no oracle."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from ewsim.cores import worker_count
from ewsim.data import BETA, SIGNAL_VARIANCE, TARGETS
from ewsim.datafiles.names import has_name
from ewsim.datafiles.table import encode
from ewsim.errors import DegenerateFitError, require, unknown
from ewsim.fitting import caveats
from ewsim.fitting.choice import choose, own_settings
from ewsim.fitting.fitter import Fitter
from ewsim.fitting.inputs import as_frame
from ewsim.fitting.problem import Problem
from ewsim.fitting.result import COLUMNS, Inference
from ewsim.fitting.sensitivity import robustness
from ewsim.plugins.plugin import unheeded
from ewsim.progress import progress_display
from ewsim.region import SPARSITY, Region

ADJUSTMENTS = {"holm": "holm", "bh": "fdr_bh"}  # with their names in statsmodels
MANY_COLUMNS = 20  # for which progress is shown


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
    adjust : "holm" or "bh"
        Adds `p_adjusted`, over the columns in `of`.
    jobs : int or "all"
        Processes that share the columns in `of`; by default one.
    **settings
        The method's own, such as `steps=70_000` for longer chains.
    """
    options = {"cluster": cluster, "keep": keep, "factor": factor, "ignore": ignore}
    options |= {"drop_missing": drop_missing, "adjust": adjust, "jobs": jobs}
    for key in (
        own_settings(method) & options.keys()
    ):  # a plug-in's setting of that name comes first
        if options[key] is not None:
            settings[key], options[key] = options[key], None
    drop_missing, adjust, jobs = (options.pop(key) for key in ("drop_missing", "adjust", "jobs"))
    _check_options(of, target, level, seed, options["keep"], adjust, jobs)
    wants_all = of is ALL or (isinstance(of, str) and of == "all" and not _has_column(X, "all"))
    frame, roles = as_frame(X, y, of=None if wants_all else of, **options)
    require(roles.of or wants_all or target != BETA, "name at least one column of interest")
    table = encode(frame, roles, drop_missing=bool(drop_missing))
    problem = Problem(table, roles.response, level)
    name, built = choose(method, target, settings, problem.shape)
    require(
        "clusters" not in unheeded(built, problem.data),
        f"{name} cannot honour clusters; for beta, ew_joint, double_selection and ols can",
    )
    fitter = Fitter(name, built, problem.data, np.random.SeedSequence(seed).entropy)  # type: ignore[arg-type]

    if target == BETA:
        columns = list(range(len(table.names))) if wants_all else table.interest
        rows = _coefficients(problem, fitter, columns, jobs, refuses=not wants_all)
    else:
        rows = _variance(problem, fitter, target)
    result = pd.DataFrame(rows, columns=COLUMNS)
    if adjust:
        result.insert(COLUMNS.index("p_value") + 1, "p_adjusted", _adjusted(result, adjust))
    clusters = None if table.clusters is None else len(np.unique(table.clusters))
    return Inference(result, target, level, len(table.x), len(table.names), clusters)


ALL = object()  # as `of`: all columns, even if one is named "all"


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


def _variance(problem: Problem, fitter: Fitter, target: str) -> list[list[Any]]:
    try:
        regions = [region for region in fitter.variances() if region.target == target]
    except DegenerateFitError as error:
        raise DegenerateFitError(
            f"{fitter.name} has no interval for {target!r}: {error}"
        ) from error
    for message in caveats.of_chains({target: regions}):
        caveats.warn(message, caveats.ChainWarning)
    return [_row(target, region, problem.y_unit**2, problem.data.dof) for region in regions]


def _coefficients(
    problem: Problem, fitter: Fitter, columns: list[int], jobs: Any, refuses: bool
) -> list[list[Any]]:
    """Unless it `refuses`, a column without an answer gets an empty row and a warning."""
    names, reasons = problem.names, problem.unidentified(columns)
    require(not (reasons and refuses), next(iter(reasons.values()), ""))
    identified = [j for j in columns if j not in reasons]
    answers = fitter.coefficients([problem.place[j] for j in identified], worker_count(jobs or 1))
    regions: dict[int, list[Region]] = {}
    for j, answer in zip(identified, _with_progress(answers, len(identified)), strict=True):
        if isinstance(answer, DegenerateFitError):
            reasons[j] = f"{fitter.name} has no interval for {names[j]!r}: {answer}"
        else:
            regions[j] = answer
        if reasons and refuses:
            break
    if reasons and (refuses or not regions):
        raise DegenerateFitError(next(iter(reasons.values())))

    named, clusters = {names[j]: own for j, own in regions.items()}, problem.data.clusters
    if reasons:
        caveats.warn(
            f"{len(reasons)} of the columns have no interval. The first: "
            f"{next(iter(reasons.values()))}"
        )
    values = {names[j]: problem.data.z[:, problem.place[j]] for j in regions}
    for message in (
        *caveats.of_clusters(problem.data, named),
        *caveats.of_rare_values(values, clusters),
        *caveats.of_density(named),
    ):
        caveats.warn(message)
    for message in caveats.of_chains(named):
        caveats.warn(message, caveats.ChainWarning)
    label = next(iter(regions.values()))[0].label
    rows = []
    for j in columns:
        unit = problem.y_unit / problem.scales[j]
        rows += [_row(names[j], region, unit, problem.data.dof) for region in regions.get(j, [])]
        if j not in regions:
            rows.append([names[j], label, *[np.nan] * (len(COLUMNS) - 2)])
    return rows


def _with_progress(answers: Iterator[Any], count: int) -> Iterator[Any]:
    if count < MANY_COLUMNS:
        yield from answers
        return
    with progress_display("columns") as progress:
        progress(0, count)
        for done, answer in enumerate(answers, start=1):
            progress(done, count)
            yield answer


def _row(name: Hashable, region: Region, unit: float, dof: int) -> list[Any]:
    estimate, lower, upper = region.estimate[0], region.lower[0], region.upper[0]
    se = np.nan if region.se is None else region.se[0]
    rests_on, p_value, confounding = region.tuning.get("rests_on", SPARSITY), np.nan, np.nan
    if region.target != BETA:
        estimate, lower, upper = np.maximum([estimate, lower, upper], 0.0)
    elif se > 0:
        p_value = 2 * special.stdtr(region.dof, -abs(estimate / se))
        if rests_on == SPARSITY:
            confounding = robustness(lower, upper, se, dof)
    return [
        name,
        region.label,
        *(unit * np.array([estimate, se, lower, upper])),
        p_value,
        rests_on,
        confounding,
    ]


def _adjusted(table: pd.DataFrame, adjust: str) -> pd.Series:
    """Within each kind of interval, if the method gives several."""
    from statsmodels.stats.multitest import multipletests

    tested = table.dropna(subset="p_value").groupby("method")["p_value"]
    return tested.transform(lambda p: multipletests(p, method=ADJUSTMENTS[adjust])[1]).reindex(
        table.index
    )

"""The rows of a result, in the user's units, with the warnings that they call for."""

from collections.abc import Hashable, Iterator
from contextlib import closing
from typing import Any

import numpy as np
from scipy import special

from ewsim.data import BETA
from ewsim.errors import DegenerateFitError, require
from ewsim.fitting import caveats
from ewsim.fitting.fitter import Fitter
from ewsim.fitting.problem import Problem
from ewsim.fitting.result import COLUMNS
from ewsim.fitting.sensitivity import robustness
from ewsim.progress import progress_display
from ewsim.region import SPARSITY, Region

MANY_COLUMNS = 20  # for which progress is shown


def variance_rows(problem: Problem, fitter: Fitter, target: str) -> list[list[Any]]:
    try:
        regions = [region for region in fitter.variances() if region.target == target]
    except DegenerateFitError as error:
        raise DegenerateFitError(
            f"{fitter.name} has no interval for {target!r}: {error}"
        ) from error
    for message in caveats.of_chains({target: regions}):
        caveats.warn(message, caveats.ChainWarning)
    return [_row(target, region, problem.y_unit**2, problem.data.dof) for region in regions]


def coefficient_rows(
    problem: Problem, fitter: Fitter, columns: list[int], jobs: int, refuses: bool
) -> list[list[Any]]:
    """Unless it `refuses`, a column without an answer gets an empty row and a warning."""
    names, reasons = problem.names, problem.unidentified(columns)
    require(not (reasons and refuses), next(iter(reasons.values()), ""))
    identified = [j for j in columns if j not in reasons]
    regions: dict[int, list[Region]] = {}
    with closing(fitter.coefficients([problem.place[j] for j in identified], jobs)) as answers:
        for j, answer in zip(identified, _with_progress(answers, len(identified)), strict=True):
            if isinstance(answer, DegenerateFitError):
                reasons[j] = f"{fitter.name} has no interval for {names[j]!r}: {answer}"
            else:
                regions[j] = answer
            if reasons and refuses:
                break
    if reasons and (refuses or not regions):
        raise DegenerateFitError(next(iter(reasons.values())))

    if reasons:
        first = next(iter(reasons.values()))
        caveats.warn(f"{len(reasons)} of the columns have no interval. The first: {first}")
    named = {names[j]: own for j, own in regions.items()}
    values = {names[j]: problem.data.z[:, problem.place[j]] for j in regions}
    for message in (
        *caveats.of_clusters(problem.data, named),
        *caveats.of_rare_values(values, problem.data.clusters),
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

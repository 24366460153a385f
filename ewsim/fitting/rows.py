"""The rows of a result, in the user's units, with the warnings that they call for."""

import math
from collections.abc import Generator, Hashable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ewsim.data import BETA, EXPLAINED_SHARE, Data
from ewsim.errors import DegenerateFitError, require
from ewsim.fitting import caveats
from ewsim.fitting.fitter import ColumnResult, Fitter, choose
from ewsim.fitting.p_values import p_value
from ewsim.fitting.standardised import StandardisedTable
from ewsim.methods.double_selection import DoubleSelection
from ewsim.notices import notify
from ewsim.plugins.calling import Row
from ewsim.progress import progress_display
from ewsim.region import SPARSITY, FailedRow, Region

SECOND_ENDS = ["lower_without_sparsity", "upper_without_sparsity"]
COLUMNS = [
    *"name method estimate se lower upper p_value rests_on robustness dof".split(),
    *SECOND_ENDS,
]
CONTROLS = ["name", "method", "control", "share"]
MANY_COLUMNS = 20  # for which progress is shown
ResultRow = dict[str, Any]  # the result's columns, `controls` and `is_undeclared`
SECOND_METHOD = "ew_mixed"
SECOND_SETTINGS = {"most_chains": 1}  # its first chains are enough for a second opinion


def variance_rows(standardised: StandardisedTable, fitter: Fitter, target: str) -> list[ResultRow]:
    """Return the result's rows for a variance, and give their warnings."""
    try:
        answer = [row for row in fitter.variances() if row.target in (target, None)]
    except DegenerateFitError as error:
        raise DegenerateFitError(
            f"{fitter.name} has no interval for {target!r}: {error}"
        ) from error
    if not (regions := _regions(answer)):
        reason = "".join(f": {row.reason}" for row in answer[:1] if isinstance(row, FailedRow))
        raise DegenerateFitError(f"{fitter.name} has no interval for {target!r}{reason}")
    for message in (
        *caveats.of_flat_directions(regions, standardised.rows),
        *caveats.of_failed_rows({target: answer}),
    ):
        caveats.warn(message)
    for message in caveats.of_chains({target: regions}):
        caveats.warn(message, caveats.ChainWarning)
    unit = 1.0 if target == EXPLAINED_SHARE else standardised.y_unit**2
    return [_row(target, row, unit, fitter) for row in answer]


def coefficient_rows(
    standardised: StandardisedTable, fitter: Fitter, columns: list[int], jobs: int, refuses: bool
) -> list[tuple[int, ResultRow]]:
    """Return the result's rows for these columns, each with its column, and give their warnings.

    A column without an interval is an error if `refuses`, and otherwise gets an empty row.
    """
    names, reasons = standardised.names, standardised.unidentified(columns)
    require(not (reasons and refuses), next(iter(reasons.values()), ""))
    identified = [j for j in columns if j not in reasons]
    found: dict[int, list[Row]] = {}
    with closing(answers_for(standardised, fitter, identified, jobs)) as answers:
        for j, answer in answers:
            if isinstance(answer, DegenerateFitError):
                reasons[j] = f"{fitter.name} has no interval for {names[j]!r}: {answer}"
            else:
                found[j] = answer
            if reasons and refuses:
                break
    if reasons and (refuses or not found):
        raise DegenerateFitError(next(iter(reasons.values())))

    if reasons:
        first = next(iter(reasons.values()))
        caveats.warn(f"{len(reasons)} of the columns have no interval. The first: {first}")
    named = {names[j]: _regions(own) for j, own in found.items()}
    values = {names[j]: standardised.data.z[:, standardised.place[j]] for j in found}
    for message in (
        *caveats.of_clusters(standardised.data, named),
        *caveats.of_rare_values(values, standardised.data.clusters),
        *caveats.of_density(named),
        *caveats.of_flat_directions(next(iter(named.values())), standardised.rows),
        *caveats.of_failed_rows({names[j]: own for j, own in found.items()}),
        *caveats.of_p_values(named, standardised.data.level),
    ):
        caveats.warn(message)
    for message in caveats.of_chains(named):
        caveats.warn(message, caveats.ChainWarning)

    label = next(iter(found.values()))[0].label
    rows = []
    for j in columns:
        unit = standardised.y_unit / standardised.scales[j]
        for row in found.get(j, [FailedRow("", label)]):
            own = _row(names[j], row, unit, fitter, standardised.place.get(j, 0))
            if isinstance(row, Region):
                own["controls"] = standardised.controls(j, row.inclusion)
            rows.append((j, own))
    return rows


def answers_for(
    standardised: StandardisedTable, fitter: Fitter, columns: list[int], jobs: int
) -> Generator[tuple[int, ColumnResult], None, None]:
    """Yield each column with the method's answer for it."""
    answers = fitter.coefficients([standardised.place[j] for j in columns], jobs)
    is_long = len(columns) >= MANY_COLUMNS
    with closing(answers), progress_display("columns", is_wanted=is_long) as progress:
        progress(0, len(columns))
        for done, pair in enumerate(zip(columns, answers, strict=True), start=1):
            progress(done, len(columns))
            yield pair


def _regions(rows: list[Row]) -> list[Region]:
    return [row for row in rows if isinstance(row, Region)]


def _row(name: Hashable, row: Row, unit: float, fitter: Fitter, column: int = 0) -> ResultRow:
    if isinstance(row, FailedRow):
        return {"name": name, "method": row.label}
    estimate, lower, upper = row.estimate[0], row.lower[0], row.upper[0]
    se = np.nan if row.se is None else row.se[0]
    rests_on, p, confounding = row.tuning.get("rests_on", SPARSITY), np.nan, np.nan
    if row.target != BETA:
        most = 1.0 if row.target == EXPLAINED_SHARE else np.inf
        estimate, lower, upper = np.clip([estimate, lower, upper], 0.0, most)
    elif se > 0:
        p = p_value(row, fitter.table.level)
        if rests_on == SPARSITY:
            confounding = robustness_of(row, fitter.table, column)
    numbers = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return {
        "name": name,
        "method": row.label,
        **{key: unit * value for key, value in numbers.items()},
        "p_value": p,
        "rests_on": rests_on,
        "is_undeclared": "rests_on" not in row.tuning and not fitter.is_built_in,
        "robustness": confounding,
        "dof": float(row.dof) if np.isfinite(row.dof) else np.nan,
    }


def add_second_intervals(
    rows: Mapping[int, dict[str, Any]],
    standardised: StandardisedTable,
    fitter: Fitter,
    jobs: int,
    wants_all: bool,
) -> None:
    """Fill in those rows of `ew_joint`, which are by column, or say why they are left empty."""
    columns = [j for j, row in rows.items() if row.get("rests_on") == SPARSITY]
    if not columns:
        return
    if wants_all or standardised.data.clusters is not None:
        reason = "it takes too long for all columns: name some in `of`"
        reason = reason if wants_all else "it cannot allow for clusters"
        notify(f"note: the interval without sparsity is left out, since {reason}")
        return
    method = choose(SECOND_METHOD, BETA, SECOND_SETTINGS, standardised.shape)[1]
    second = replace(fitter, name=SECOND_METHOD, method=method, is_named=True)
    regions = {}
    for j, answer in answers_for(standardised, second, columns, jobs):
        name, unit = standardised.names[j], standardised.y_unit / standardised.scales[j]
        if isinstance(answer, DegenerateFitError):
            caveats.warn(f"there is no interval without sparsity for {name!r}: {answer}")
        elif isinstance(region := answer[0], Region):
            regions[name] = [region]
            ends = unit * region.lower[0], unit * region.upper[0]
            rows[j].update(zip(SECOND_ENDS, ends, strict=True))
    for message in caveats.of_chains(regions):
        hint = f", with `method` {SECOND_METHOD}"
        caveats.warn(f"without sparsity, {message}{hint}", caveats.ChainWarning)


def robustness_of(region: Region, table: Data, column: int) -> float:
    """Return the robustness of the interval for this column of the table's z.

    The formula needs the classical standard error, which a robust one may fall short of. That of
    double selection stands in for it, where it is the larger.
    """
    lower, upper = region.lower[0], region.upper[0]
    if lower <= 0 <= upper:
        return 0.0
    data = replace(table.about(column), clusters=None)
    try:
        classical = DoubleSelection(errors="classical")(data, np.random.default_rng(0))
    except DegenerateFitError:
        return math.nan
    se = max(each.se[0] for each in (region, classical) if each.se is not None)
    return robustness(lower, upper, se, table.dof)


def robustness(lower: float, upper: float, se: float, dof: int) -> float:
    """The share R of what the model leaves of X, and of Y, that a confounder must explain.

    Such a confounder moves the estimate by se sqrt(dof) R / sqrt(1 - R). This is the R at which
    that equals the interval's distance from zero.
    """
    if lower <= 0 <= upper:
        return 0.0
    f = min(abs(lower), abs(upper)) / (se * math.sqrt(dof))
    return 2 * f / (f + math.sqrt(f**2 + 4))

"""The interval of `ew_mixed`, given beside each of `ew_joint`'s that rests on sparsity."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ewsim.data import BETA
from ewsim.errors import DegenerateFitError
from ewsim.fitting import caveats
from ewsim.fitting.columns import SECOND_ENDS
from ewsim.fitting.fitter import Fitter
from ewsim.fitting.method_choice import choose
from ewsim.fitting.rows import answers_for
from ewsim.fitting.standardised import StandardisedTable
from ewsim.notices import notify
from ewsim.region import SPARSITY, Region

SECOND_METHOD = "ew_mixed"
SECOND_SETTINGS = {"most_chains": 1}  # its first chains are enough for a second opinion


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

"""A user's table, standardised for the methods and checked for what none of them can answer."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ewsim.data import BETA, Data
from ewsim.datafiles.table import EncodedTable
from ewsim.errors import InputError, require
from ewsim.fitting import caveats
from ewsim.fitting.collinearity import determined
from ewsim.methods.shared.linear import standardise
from ewsim.methods.shared.repeats import certain_repeats, likely_repeats
from ewsim.methods.shared.scaled_lasso import noise_level
from ewsim.text import listed

FEWEST_ROWS = 10
LEAST_SHARE = 0.01  # of the models, for a control to be listed


class StandardisedTable:
    """Standardised covariates, and a response that is scaled to an estimated noise variance of 1.

    The constants of several methods assume that scale. To save memory, the encoded table's
    covariates are overwritten.
    """

    def __init__(self, table: EncodedTable, response: Hashable, level: float, target: str) -> None:
        assert table.y is not None
        require(len(table.y), f"too few rows: there are 0, and {FEWEST_ROWS} are needed")
        self.caveats = list(caveats.of_outliers(table, response))
        if table.clusters is None and len(repeats := likely_repeats(table.y, table.x)):
            are_certain = len(certain_repeats(table.y, table.x)) > 0
            self.caveats.append(caveats.of_repeats(table.rows[repeats], are_certain, target))
            if are_certain and target != BETA:
                x, y = (np.delete(part, repeats, axis=0) for part in (table.x, table.y))
                table = replace(table, x=x, y=y, rows=table.rows.delete(repeats))
        assert table.y is not None
        n, self.names, self.interest = len(table.y), table.names, table.interest
        self.rows = table.rows
        require(n >= FEWEST_ROWS, f"too few rows: there are {n}, and {FEWEST_ROWS} are needed")
        require(np.ptp(table.y) > 0, f"the response {response!r} is constant")
        x, _, self.scales = standardise(table.x, ddof=1, in_place=True)
        y, _, spread = standardise(table.y, ddof=1)
        self._varying = np.flatnonzero(x.any(axis=0)).tolist()
        require(self._varying, "every covariate is constant")
        self.place = {column: place for place, column in enumerate(self._varying)}  # in data.z
        if len(self._varying) < x.shape[1]:
            x = x[:, self._varying]
        self.shape = x.shape
        others = determined(np.column_stack([x, y]), [x.shape[1]]).get(x.shape[1], [])
        # If it takes so many columns, the cause lies in the rows. A variance's method sees to that.
        is_of_rows = len(others) >= n / 4 and x.shape[1] >= n / 2
        if others and not (is_of_rows and target != BETA and x.shape[1] >= n - 1):
            hint = ". Rows that are repeated, or were centred in batches, have the same effect"
            raise InputError(
                f"the response {response!r} is determined exactly by {self._listed(others)}, "
                "so there is no noise to measure: leave out what is derived from it"
                f"{hint if is_of_rows else ''}"
            )
        noise = noise_level(x, y)
        self.y_unit = float(spread * noise)
        kept = tuple(self.place[j] for j in table.kept if j in self.place)
        self.data = Data(
            y / noise, x, level=level, centred=True, clusters=table.clusters, kept=kept
        )

    def unidentified(self, columns: Sequence[int]) -> dict[int, str]:
        """Return those columns that have no coefficient of their own, each with the reason."""
        found = determined(self.data.z, [self.place[j] for j in columns if j in self.place])
        reasons = {}
        for j in columns:
            name, others = repr(self.names[j]), found.get(self.place.get(j, -1), [])
            if j not in self.place:
                reasons[j] = f"the column {name} is constant: it has no coefficient"
            elif others:
                relation = (
                    f"{self._listed(others)} is {name} in other units"
                    if len(others) == 1
                    else f"{name} is determined exactly by {self._listed(others)}"
                )
                reasons[j] = (
                    f"the column {relation}, so their coefficients cannot be told apart: "
                    "leave one out"
                )
        return reasons

    def controls(self, column: int, inclusion: Any) -> dict[Hashable, float] | None:
        """Name the other columns by how often a method's models held them, the commonest first."""
        if np.shape(inclusion) != (len(self._varying) - 1,):
            return None
        shares = np.insert(np.asarray(inclusion, float), self.place[column], 0)
        places = np.flatnonzero(shares >= LEAST_SHARE)
        ordered = places[np.argsort(-shares[places], kind="stable")]
        return {self.names[self._varying[j]]: round(float(shares[j]), 3) for j in ordered}

    def _listed(self, places: Sequence[int]) -> str:
        return listed([repr(self.names[self._varying[place]]) for place in places], 12)

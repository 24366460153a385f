"""Arrays and data frames as checked, named columns."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ewsim.arrays import Floats
from ewsim.errors import InputError, require, unknown

FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Columns:
    y: Floats
    x: Floats
    names: list[Hashable]

    def positions(self, wanted: Any) -> list[int]:
        """Of one column or several, by name, or else by number."""
        is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        found = [self._position(each) for each in (wanted if is_many else [wanted])]
        require(found, "name at least one column of interest")
        return list(dict.fromkeys(found))

    def _position(self, name: Any) -> int:
        if name in self.names:
            return self.names.index(name)
        if isinstance(name, int | np.integer) and all(isinstance(each, str) for each in self.names):
            require(
                0 <= name < len(self.names), f"there is no column {name} among {len(self.names)}"
            )
            return int(name)
        raise unknown("column", str(name), map(str, self.names))


def as_columns(covariates: Any, response: Any) -> Columns:
    """`response` is a vector, or the name of a column of `covariates`."""
    require(np.ndim(covariates) == 2, "X must be a matrix or a data frame")
    frame = covariates if isinstance(covariates, pd.DataFrame) else _as_frame(covariates)
    for name, count in Counter(frame.columns).items():
        require(count == 1, f"the column name {name!r} is repeated")
    if isinstance(response, str):
        if response not in frame:
            raise unknown("column", response, map(str, frame.columns))
        frame, response = frame.drop(columns=response), frame[response]
    require(np.shape(response)[1:] in ((), (1,)) and np.ndim(response), "y must be a vector")
    require(len(response) == len(frame), f"X has {len(frame)} rows, but y has {len(response)}")
    if isinstance(response, pd.Series | pd.DataFrame) and isinstance(covariates, pd.DataFrame):
        require(response.index.equals(frame.index), "X and y have different indexes: align them")
    outcome = pd.DataFrame(response).rename(columns={0: "y"})
    y, x = _finite(outcome)[:, 0], _finite(frame)
    require(
        len(y) >= FEWEST_ROWS, f"too few rows: there are {len(y)}, and {FEWEST_ROWS} are needed"
    )
    require(np.ptp(y) > 0, f"the response {outcome.columns[0]!r} is constant")
    require(x.shape[1], "there is no numeric column besides the response")
    return Columns(y, x, list(frame.columns))


def _as_frame(table: Any) -> pd.DataFrame:
    return pd.DataFrame(np.asarray(table), columns=getattr(table, "columns", None), copy=False)


def _finite(frame: pd.DataFrame) -> Floats:
    for name, kind in frame.dtypes.items():
        if kind.kind not in "biuf" and frame[name].infer_objects().dtype.kind not in "biuf":
            raise InputError(
                f"the column {name!r} is not numeric: drop it, or encode it as numbers"
            )
    values = frame.to_numpy(float, na_value=np.nan)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        place = f"column {frame.columns[column]!r}, row {frame.index[row]}"
        raise InputError(f"{place}: the value is missing or infinite")
    return values

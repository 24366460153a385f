"""Turning codes such as -9 into missing values."""

import functools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ewsim.datafiles.names import clean
from ewsim.datafiles.numerals import OTHER, amounts, parse_number
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.text import listed


def without_codes(frame: pd.DataFrame, codes: Any) -> pd.DataFrame:
    """Return the table with each cell that holds one of the codes emptied, in every column."""
    is_many = isinstance(codes, Iterable) and not isinstance(codes, str)
    given = list(codes) if is_many else [codes]
    for code in given:
        is_code = isinstance(code, str | numbers.Real) and not isinstance(code, bool)
        require(is_code, f"`missing` takes numbers or texts, not {code!r:.40}")
    is_numeric = np.array([kind.kind in "iuf" for kind in frame.dtypes], bool)
    values = frame.iloc[:, is_numeric].to_numpy(float, na_value=np.nan)
    others = frame.iloc[:, ~is_numeric].astype(object)
    is_coded = np.zeros(frame.shape, bool)

    @functools.cache
    def meanings(drops_unit: bool) -> np.ndarray:
        return others.map(_meaning, drops_unit=drops_unit).to_numpy(object)

    for code in given:
        meaning, found = _meaning(code, drops_unit=False), np.zeros(frame.shape, bool)
        if isinstance(meaning, float):  # which a file may hold in single precision
            found[:, is_numeric] = (values == meaning) | (values == _in_single_precision(meaning))
        found[:, ~is_numeric] = meanings(drops_unit=isinstance(meaning, float)) == meaning
        counts = zip(frame.columns, found.sum(axis=0), strict=True)
        if places := [f"{name!r} ({count})" for name, count in counts if count]:
            notify(f"note: {code} is taken for a missing value in {listed(places)}")
        else:
            notify(f"warning: no cell holds {code}, which `missing` names")
        is_coded |= found
    emptied = frame.copy(deep=False)
    for place in np.flatnonzero(is_coded.any(axis=0)):
        column = frame.iloc[:, place]
        if column.dtype.kind in "iu":  # as floats, long IDs would lose their last digits
            column = column.convert_dtypes()
        # As a series, or pandas would turn each `Text` into plain text, which has no decimal mark.
        emptied.isetitem(place, column.mask(is_coded[:, place]))
    return emptied


def _in_single_precision(code: float) -> float:
    return code if code.is_integer() else float(np.float32(code))


def _meaning(cell: Any, drops_unit: bool) -> float | str | None:
    """Return a cell as a number if it is one, and otherwise as text without case and padding."""
    if isinstance(cell, str):
        mark = getattr(cell, "mark", ".")
        readings = [parse_number(cell, each) for each in (mark, OTHER[mark])]
        if drops_unit:
            readings += amounts([clean(cell)], mark).values()  # such as -9 kg
        return next((each for each in readings if not math.isnan(each)), clean(cell).casefold())
    return float(cell) if isinstance(cell, numbers.Real) and not isinstance(cell, bool) else None

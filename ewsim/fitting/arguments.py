"""The arguments of `infer`, as one data frame and the roles of its columns."""

import functools
import math
import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ewsim.datafiles.names import Numbering, clean, find_column, has_name
from ewsim.datafiles.numerals import OTHER, amounts, parse_number
from ewsim.datafiles.sheet import require_within_limit
from ewsim.datafiles.table import Roles
from ewsim.errors import require
from ewsim.notices import notify
from ewsim.text import listed


def frame_and_roles(
    covariates: Any, response: Any, cluster: Any, **columns: Any
) -> tuple[pd.DataFrame, Roles]:
    """Put the data into one frame, and name the columns in each role.

    `response` and `cluster` are names or vectors. `columns` are the other fields of `Roles`.
    """
    frame = _as_frame(covariates)
    named = response if isinstance(response, str) else None
    lists: dict[str, Any] = {role: _names(frame, named, given) for role, given in columns.items()}
    is_labelled = isinstance(covariates, pd.DataFrame)
    if named is None:
        frame, response = _with_vector(frame, response, "y", is_labelled)
    if np.ndim(cluster):
        frame, cluster = _with_vector(frame, cluster, "cluster", is_labelled)
    elif cluster is not None:
        (cluster,) = _names(frame, named, cluster)
    roles = Roles(response=response, cluster=cluster, **lists)
    frame = _with_index(frame, roles)
    for name in roles.used:
        if isinstance(name, str) and name not in frame.columns and not has_name(list(frame), name):
            labels = [*frame.index, *frame.iloc[:, :1].to_numpy().ravel()]
            hint = f"{name!r} names a row, not a column: transpose the table (`transpose`)"
            require(not has_name(labels, name), hint)
    return frame, roles


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if sparse.issparse(table):
        require_within_limit(table.shape[0], table.shape[-1])
        table = table.toarray()
    require(np.ndim(table) == 2, "X must be a matrix or a data frame")
    values = (
        np.ma.filled(table.astype(float), np.nan)
        if np.ma.isMaskedArray(table)
        else np.asarray(table)
    )
    return pd.DataFrame(values, columns=getattr(table, "columns", None), copy=False)


def _names(frame: pd.DataFrame, response: str | None, wanted: Any) -> list[Hashable]:
    """Turn a name, a number, a list of them or a boolean mask into column names.

    Numbers count the columns other than the response. A mask may cover those, or all.
    """
    if wanted is None:
        return []
    is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    items, names = list(wanted) if is_many else [wanted], list(frame.columns)
    others = names
    if response is not None and has_name(names, response):
        place = find_column(names, response)
        others = names[:place] + names[place + 1 :]
    if any(isinstance(item, bool | np.bool_) for item in items):
        covered = names if len(items) == len(names) else others
        is_mask = len(items) == len(covered) and all(
            isinstance(item, bool | np.bool_) for item in items
        )
        require(
            is_many and is_mask,
            f"a boolean mask needs True or False for each of the {len(covered)} columns",
        )
        if isinstance(wanted, pd.Series) and set(wanted.index) == set(covered):
            covered = list(wanted.index)
        return [name for name, is_chosen in zip(covered, items, strict=True) if is_chosen]

    def name_of(item: Any) -> Hashable:
        if isinstance(item, int | np.integer) and all(isinstance(name, str) for name in names):
            require(0 <= item < len(others), f"there is no column {item} among {len(others)}")
            item = others[item]
        require(
            isinstance(item, Hashable), f"a column is given by its name or number, not {item!r:.40}"
        )
        name: Hashable = item
        return name

    return [name_of(item) for item in items]


def _with_vector(
    frame: pd.DataFrame, vector: Any, role: str, is_labelled: bool
) -> tuple[pd.DataFrame, str]:
    """Add the vector to the frame as a column, and return the frame and that column's name."""
    require(np.ndim(vector) and np.shape(vector)[1:] in ((), (1,)), f"{role} must be a vector")
    require(len(vector) == len(frame), f"X has {len(frame)} rows, but {role} has {len(vector)}")
    if is_labelled and isinstance(vector, pd.Series | pd.DataFrame):
        require(
            vector.index.equals(frame.index), f"X and {role} have different indexes: align them"
        )
    name = role
    while name in frame.columns:
        name += "'"
    column = pd.DataFrame(vector).set_axis([name], axis=1).set_axis(frame.index)
    return pd.concat([frame, column], axis=1), name


def _with_index(frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """Turn each level of the index that is asked for into a column, and note the others."""
    named = (name for name in frame.index.names if not isinstance(name, Numbering | None))
    levels = [name for name in named if name not in frame.columns]
    wanted = [name for name in levels if has_name([*roles.used, *roles.ignore], name)]
    if unused := [name for name in levels if name not in wanted]:
        notify(f"note: the index is left out, unless `keep` or `factor` names it: {listed(unused)}")
    return pd.concat([frame, frame.index.to_frame()[wanted]], axis=1) if wanted else frame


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

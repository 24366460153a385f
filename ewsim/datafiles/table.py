"""From a data frame, as a file or a user gave it, to the numbers that a method gets."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ewsim.arrays import Floats, Ints
from ewsim.datafiles.columns import Column, interpret, look_alikes
from ewsim.datafiles.names import find_column, named_rows
from ewsim.datafiles.sheet import require_within_limit
from ewsim.errors import InputError, require
from ewsim.notices import notify
from ewsim.text import listed

# What R, readr and pandas call their row names once a file has been read and saved again.
_ROW_NAMES = re.compile(r"|unnamed: \d+(\.\d+)*|\.\.\.\d+|row\.?names?|__index_level_\d+__", re.I)
_ROW_NAMES_IF_COUNTING = re.compile(r"X(\.\d+)?|X1|V1|index|level_0")
_LEFT_OUT = {
    "labels": "columns of IDs or free text are left out, unless `factor` names them",
    "dates": "dates and times are left out; to adjust for a trend, give them as numbers",
    "empty": "empty columns are left out",
    "row names": "row names are left out",
}


@dataclass(frozen=True)
class Roles:
    """The names of the columns that the user has given a role."""

    response: Hashable | None = None
    of: Sequence[Hashable] = ()
    keep: Sequence[Hashable] = ()
    factor: Sequence[Hashable] = ()
    ignore: Sequence[Hashable] = ()
    cluster: Hashable | None = None

    @property
    def used(self) -> list[Hashable]:
        single = [name for name in (self.response, self.cluster) if name is not None]
        return [*single, *self.of, *self.keep, *self.factor]


@dataclass(frozen=True, eq=False)
class EncodedTable:
    """A table as numbers, with a dummy column for each level of a factor but the first."""

    x: Floats
    names: list[Hashable]  # of x's columns
    y: Floats | None
    clusters: Ints | None
    interest: list[int]  # columns of x
    kept: list[int]
    rows: pd.Index  # what the user calls each row


def encode(
    frame: pd.DataFrame, roles: Roles, *, drop_missing: bool = False, na_level: bool = False
) -> EncodedTable:
    """Turn a data frame into numbers, and tell the user what is changed or left out."""
    require(len(frame), "too few rows: there are none")
    names = list(frame.columns)
    for name, count in Counter(name for name in names if name != "").items():
        if count > 1:
            find_column(names, name)  # fails, with the places

    def places(wanted: Sequence[Hashable | None]) -> list[int]:
        return [find_column(names, name) for name in wanted if name is not None]

    response, cluster = places([roles.response]), places([roles.cluster])
    interest, kept, factors = places(roles.of), places(roles.keep), places(roles.factor)
    for place in set(places(roles.used)) & set(places(roles.ignore)):
        raise InputError(f"the column {names[place]!r} is both asked for and ignored")
    for place in set(response) & {*interest, *kept, *cluster}:
        raise InputError(f"{names[place]!r} is the response")
    asked = {*response, *interest, *kept, *factors}
    for place in set(cluster) - asked:
        notify(
            f"note: {names[place]!r} gives the clusters; to adjust for it too, name it in `factor`"
        )

    skipped = {*places(roles.ignore), *cluster} - asked
    columns = dict(_usable_columns(frame, asked, set(factors), skipped, na_level))
    labels = {
        place: interpret(names[place], frame.iloc[:, place], as_factor=True, na_level=na_level)
        for place in cluster
    }
    rows = _complete_rows(frame, [*columns.items(), *labels.items()], drop_missing)
    _require_no_totals(frame, columns, rows)
    for place, column in (columns | labels).items():
        if alike := look_alikes([column.levels[code] for code in _codes(column, rows)]):
            notify(
                f"warning: in {names[place]!r} these look alike, but count as different levels: "
                f"{listed(alike)}"
            )

    spelled = dict(enumerate(names)) | dict(zip(interest, roles.of, strict=True))
    y = _response(roles.response, columns.pop(response[0]), rows) if response else None
    blocks = {place: _block(spelled[place], column, rows) for place, column in columns.items()}
    sources = [place for place, (_, own) in blocks.items() for _ in own]
    require(sources, "there is no covariate besides the response")

    def columns_of(wanted: list[int]) -> list[int]:
        return [
            j
            for place in dict.fromkeys(wanted)
            for j, source in enumerate(sources)
            if source == place
        ]

    for place in interest:
        require(blocks[place][1], f"the column {names[place]!r} is constant: it has no coefficient")
    return EncodedTable(
        np.column_stack([values for values, _ in blocks.values()]),
        [name for _, own in blocks.values() for name in own],
        y,
        labels[cluster[0]].values[rows].astype(np.int64) if cluster else None,
        columns_of(interest),
        columns_of(kept),
        frame.index[rows],
    )


def _usable_columns(
    frame: pd.DataFrame, asked: set[int], factors: set[int], skipped: set[int], na_level: bool
) -> Iterator[tuple[int, Column]]:
    """Yield the position and content of each column to use, and name the others in a notice."""
    is_numeric = np.array([kind.kind in "biuf" for kind in frame.dtypes], bool)
    numbers = frame.iloc[:, is_numeric].to_numpy(float, na_value=np.nan).T
    numeric = dict(zip(np.flatnonzero(is_numeric).tolist(), numbers, strict=True))
    left_out, is_first = defaultdict(list), True
    for place, name in enumerate(frame.columns):
        if place in skipped:
            continue
        if place in numeric and place not in factors:
            column = Column(
                "empty" if np.isnan(numeric[place]).all() else "numbers", numeric[place]
            )
        else:
            column = interpret(
                name, frame.iloc[:, place], as_factor=place in factors, na_level=na_level
            )
        if place in asked:
            require(column.kind != "labels", f"the column {name!r} holds IDs or free text")
            require(
                column.kind != "dates", f"the column {name!r} holds dates: give them as numbers"
            )
        elif column.kind in _LEFT_OUT or _holds_row_names(name, column, is_first):
            if name != "" or column.kind != "empty":
                reason = column.kind if column.kind in _LEFT_OUT else "row names"
                left_out[reason].append(name if name != "" else f"column {place + 1}")
            continue
        else:
            require(name != "", f"column {place + 1} holds numbers but has no name")
            if column.kind == "numbers" and _is_counting(column.values):
                notify(f"note: {name!r} counts the rows but is used as a covariate; see `ignore`")
            if column.kind == "numbers" and _is_like_long_ids(column.values):
                notify(
                    f"warning: {name!r} is read as rounded numbers; if they are IDs, see `factor`"
                )
        is_first = False
        yield place, column
    for reason, found in left_out.items():
        notify(f"note: {_LEFT_OUT[reason]}: {listed(found)}")


def _holds_row_names(name: Hashable, column: Column, is_first: bool) -> bool:
    if not isinstance(name, str) or not (name or is_first):
        return False
    is_suspect = is_first and _ROW_NAMES_IF_COUNTING.fullmatch(name)
    return bool(_ROW_NAMES.fullmatch(name) or (is_suspect and _is_counting(column.values)))


def _is_counting(values: Floats) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _is_like_long_ids(values: Floats) -> bool:
    """Whether all values have more digits than a float holds, but no more than an ID may."""
    return bool(2**53 < values[0] < 1e25 and np.all(values > 2**53))


def _complete_rows(
    frame: pd.DataFrame, columns: list[tuple[int, Column]], drop_missing: bool
) -> Ints:
    is_missing = np.array([~np.isfinite(column.values) for _, column in columns], bool).reshape(
        -1, len(frame)
    )
    incomplete = np.flatnonzero(is_missing.any(axis=0))
    if len(incomplete):
        row = incomplete[0]
        place = columns[is_missing[:, row].argmax()][0]
        first = f"column {frame.columns[place]!r}, {named_rows(frame.index[[row]])}"
        flaw = (
            "the row holds no number"
            if is_missing[:, row].all()
            else "the value is missing or infinite"
        )
        hint = "".join(
            f". If {column.missing_mark!r} is a level of {frame.columns[place]!r}, give `na_level`"
            for place, column in [each for each in columns if each[1].missing_mark][:1]
        )
        counts = {
            frame.columns[j]: own.sum() for (j, _), own in zip(columns, is_missing, strict=True)
        }
        lacking = [f"{name!r} ({n})" for name, n in (+Counter(counts)).most_common()]
        rows = f"{len(incomplete)} of the {len(frame)} rows"
        where = f"Values are missing in {listed(lacking)}, and `ignore` leaves a column out{hint}"
        require(drop_missing, f"{first}: {flaw}; `drop_missing` drops {rows}. {where}")
        notify(f"note: {rows} are dropped. {where}")
    return np.flatnonzero(~is_missing.any(axis=0))


def _require_no_totals(frame: pd.DataFrame, columns: dict[int, Column], rows: Ints) -> None:
    def ends_with_its_total(column: Column) -> bool:
        values = column.values[rows]
        return bool(np.isclose(values[-1], values[:-1].sum(), rtol=1e-4, atol=1e-3 * values.std()))

    numeric = [each for each in columns.values() if each.kind == "numbers"]
    if len(rows) > 3 and len(numeric) > 1 and any(each.values[rows[-1]] for each in numeric):
        require(
            not all(map(ends_with_its_total, numeric)),
            f"{named_rows(frame.index[rows[-1:]])} is the total of the rows above it: delete it",
        )


def _response(name: Hashable, column: Column, rows: Ints) -> Floats:
    if column.kind == "factor":
        count = len(np.unique(column.values[rows]))
        require(
            count == 2, f"the response {name!r} has {count} levels: it needs numbers, or two levels"
        )
    return _block(name, column, rows)[0].flatten()  # a view would keep the whole table alive


def _codes(column: Column, rows: Ints) -> list[int]:
    """Return the codes of the factor's levels that occur in these rows."""
    return np.unique(column.values[rows]).astype(int).tolist() if column.levels else []


def _block(name: Hashable, column: Column, rows: Ints) -> tuple[Floats, list[Hashable]]:
    """Return the column's numbers or its dummies, and their names."""
    values = column.values if len(rows) == len(column.values) else column.values[rows]  # no copy
    if column.kind != "factor" or not len(rows):
        return values, [name]
    first, *others = _codes(column, rows)
    require_within_limit(len(rows), len(others))
    levels = [column.levels[code] for code in others]
    if others:
        notify(
            f"note: {name!r} is a factor, with a dummy for {listed(levels, 5)} against "
            f"{column.levels[first]}"
        )
    else:
        notify(f"note: {name!r} has one level only, and is left out")
    dummies = (values[:, None] == np.array(others)).astype(float)
    return dummies, [f"{name}: {level} vs {column.levels[first]}" for level in levels]

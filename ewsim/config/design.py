"""The design of a study: its scenarios, and the factors and settings that follow a factor."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ewsim.config.overrides import plain, value_of
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.names import clean
from ewsim.datafiles.numerals import MISSING, parse_number
from ewsim.datafiles.sheet import SHORT_HEADER, Hints
from ewsim.errors import InputError, require
from ewsim.notices import notify

_MAY_FOLLOW = re.compile(r"\$\{(\.|[^}]*scenario)")
Values = dict[str, Any]


@dataclass(frozen=True)
class _Following:
    """A factor's value as it is written, with an interpolation to resolve in each scenario."""

    written: Any


class Design:
    """The rows of `scenarios`, crossed with the lists under `scenario`."""

    def __init__(self, config: DictConfig) -> None:
        written: Any = OmegaConf.to_container(config, resolve=False)
        table = written.get("scenarios")
        self.following: Values = {}  # the keys that follow a factor, as they are written
        self._probe: Any = None  # a copy of the config, which gets the factors of each scenario
        if _MAY_FOLLOW.search(str([written.get("scenario"), written.get("method"), table])):
            self._probe = OmegaConf.create(written | {"hydra": None, "scenarios": None})
        self.factors = self._shared(config, "scenario")
        self.settings = {
            name: self._shared(config, f"method.{name}") for name in _group(config, "method")
        }
        self.table = table if isinstance(table, list | None) else plain(config.scenarios)
        self.rows = _rows(self.table)
        self.names = list(dict.fromkeys(itertools.chain(self.factors, *self.rows)))

    def _shared(self, config: DictConfig, group: str) -> Values:
        """Resolve the group's keys, but for those that cannot be without the other factors."""
        values = {}
        for name, value in _group(config, group).items():
            try:
                if self._probe:
                    self._probe.scenario = {name: value} if group == "scenario" else {}
                    self._resolved(f"{group}.{name}")
                    require("oc.select:scenario." not in str(value), "it took its fallback")
            except InputError:  # it needs another factor
                values[name] = self.following[f"{group}.{name}"] = value
            else:
                values[name] = plain(OmegaConf.select(config, group)[name])
        return values

    def _resolved(self, key: str) -> Any:
        try:
            return plain(OmegaConf.select(self._probe, key, throw_on_missing=True))
        except OmegaConfBaseException as error:
            raise InputError(f"cannot resolve {key}: {str(error).splitlines()[0]}") from error

    def _set(self, factors: Values) -> None:
        def as_written(value: Any) -> Any:
            if isinstance(value, _Following):
                return value.written
            return value.replace("${", "\\${") if isinstance(value, str) else value

        self._probe.scenario = {name: as_written(value) for name, value in factors.items()}

    def lists(self, defaults: Values) -> Iterator[dict[str, list[Any]]]:
        """Yield the values to cross in each row, for a process that has these factors.

        A list holds several values if it is nested more deeply than the factor's default.
        """
        lists = {}
        for name in (name for name in self.factors if name in defaults):
            given = self.factors[name]
            values = given if _depth(given) > _depth(defaults[name]) else [given]
            require(values, f"scenario.{name} is empty")
            is_following = f"scenario.{name}" in self.following
            lists[name] = list(map(_Following, values)) if is_following else values
        for row in self.rows:
            yield lists | {name: [value] for name, value in row.items() if name in defaults}

    def count(self, defaults: Values) -> int:
        return sum(math.prod(map(len, lists.values())) for lists in self.lists(defaults))

    def combinations(self, defaults: Values) -> Iterator[Values]:
        """Yield the factors of each scenario, of which some may still have to be resolved."""
        for lists in self.lists(defaults):
            for values in itertools.product(*lists.values()):
                yield dict(zip(lists, values, strict=True))

    def resolved(self, factors: Values, defaults: Values) -> Values:
        """Resolve those of a scenario's factors that follow others."""
        if following := [name for name in factors if isinstance(factors[name], _Following)]:
            self._set(defaults | factors)
        return factors | {name: self._resolved(f"scenario.{name}") for name in following}

    def settings_at(self, factors: Values) -> Values:
        """Return the settings under `method` for a scenario with these factors."""
        settings = {name: dict(own) for name, own in self.settings.items()}
        if following := [key for key in self.following if key.startswith("method.")]:
            self._set(factors)
        for key in following:
            _, name, setting = key.split(".", 2)
            settings[name][setting] = self._resolved(key)
        return settings


def _group(config: DictConfig, key: str) -> Any:
    node = OmegaConf.select(config, key)
    require(isinstance(node, DictConfig), f"{key} needs a setting: {key}.KEY=VALUE")
    return OmegaConf.to_container(node, resolve=False)


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + max(map(_depth, value), default=0)
    return value.ndim if isinstance(value, np.ndarray) else 0


def _rows(table: Any) -> list[Values]:
    if table is None:
        return [{}]
    if isinstance(table, str):
        try:
            return _read_rows(Path(table).expanduser())
        except InputError as error:
            raise InputError(f"{table}: {error}") from error
    require(
        isinstance(table, list) and table and all(isinstance(row, dict) for row in table),
        "scenarios must be a file, or a list such as [{n:100,p:200},{n:200,p:400}]",
    )
    return [
        {name: _Following(v) if _MAY_FOLLOW.search(str(v)) else v for name, v in row.items()}
        for row in table
    ]


def _read_rows(path: Path) -> list[Values]:
    """Read a scenario from each row of a file. An empty cell leaves its factor out."""
    frame = read_table(path, Hints())
    names = list(frame)
    rows = [list(map(_value, cells)) for cells in frame.itertuples(index=False)]
    for place, name in enumerate(names):
        require(not name or names.count(name) == 1, f"the column {name!r} is repeated")
        values = [row[place] for row in rows]
        if not name and any(value is not None for value in values):
            # A header that merely lacks a name would give the others to the wrong columns.
            is_short, counts = frame.attrs.get(SHORT_HEADER), values == [*range(1, len(rows) + 1)]
            require(place == 0 and (counts or not is_short), f"column {place + 1} has no name")
            notify(f"note: the row names in {path.name} are left out")
    pairs = (zip(names, row, strict=True) for row in rows)
    return [{name: value for name, value in own if name and value is not None} for own in pairs]


def _value(cell: Any) -> Any:
    text = clean(str(cell))
    if not math.isnan(number := parse_number(text, getattr(cell, "mark", "."))):
        return int(number) if number.is_integer() else number
    if text.casefold() in MISSING:
        return None
    return value_of(text) if text[0] == "[" or text.casefold() in ("true", "false") else text

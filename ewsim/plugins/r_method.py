"""A method that an R file defines."""

import hashlib
import importlib.util
import itertools
import sys
from collections.abc import Iterable
from dataclasses import replace
from inspect import Parameter
from pathlib import Path
from typing import Any

import numpy as np

from ewsim.data import Data
from ewsim.errors import InputError, require, unknown
from ewsim.notices import notify
from ewsim.plugins import r_session
from ewsim.plugins.old_fingerprints import OldFingerprints
from ewsim.plugins.provenance import Provenance
from ewsim.region import FailedRow, Region

_GIVEN = ("y", "x", "z", "level")
_USUAL_ROLES = {"d": "x"} | {role: role for role in _GIVEN}
_REQUIRED, _OPTIONAL = ("estimate", "lower", "upper"), ("se", "label", "target", "tuning", "dof")
_COMPUTED_IN_R = object()  # a default that is no constant


def is_r_file(path: str) -> bool:
    """Whether a path names an R file, and not a Python function that is called R."""
    stem, _, suffix = path.rpartition(".")
    if suffix not in ("R", "r"):
        return False
    top = stem.partition(".")[0]
    is_module = top in sys.modules or Path(f"{top}.py").exists()
    is_module = is_module or bool(top.isidentifier() and importlib.util.find_spec(top))
    return Path(path).expanduser().exists() or not is_module


class RMethod:
    """The function `method` of an R file, which is called like a method in Python."""

    def __init__(self, path: str) -> None:
        self._file = str(Path(path).expanduser().absolute())
        require(Path(self._file).is_file(), f"there is no file {path}")
        r_session.end(self._file)  # which may hold the file as it was before an edit
        self._read: dict[str, r_session.RCode] = {}  # the file, and then those that it sources
        try:
            described = r_session.ask(self._file, self._read, action="describe")
        except r_session.RError as error:
            raise InputError(f"R cannot load {path}: {' '.join(str(error).split())}") from error
        self._receivers = _receivers(described["arguments"], dict(described["constants"]), path)
        others = [name for name in described["arguments"] if name not in self._receivers]
        self.honours = [name for name in ("clusters", "kept") if name in others]
        for name, value in dict(described["declared"]).items():
            setattr(self, name, int(value) if name == "max_q" else value)

        # Hydra takes a dot for a level of nesting, so a setting has an underscore in its place.
        further = [name for name in others if name not in ("...", *self.honours)]
        self._r_names = {name.replace(".", "_"): name for name in further}
        defaults = dict.fromkeys(described["required"], Parameter.empty)
        defaults |= dict(described["constants"])
        self.parameters = {
            key: Parameter(
                "setting",
                Parameter.KEYWORD_ONLY,
                default=defaults.get(name, _COMPUTED_IN_R),
                annotation=Any,
            )
            for key, name in self._r_names.items()
        }
        if described["passes_dots"]:  # otherwise a misspelt setting would vanish in them
            self.parameters["..."] = Parameter("dots", Parameter.VAR_KEYWORD)

        self._loaded = list(self._read.values())
        own = [each for each in self._loaded if each.is_own] or self._loaded[:1]
        self.provenance = Provenance(
            _hash(own),
            files=tuple(Path(each.path) for each in own),
            versions=tuple((f"R {name}", each) for name, each in described["versions"].items()),
        )

    def old_fingerprints(self) -> OldFingerprints:
        """Format 2 counted only the file itself, and later ones the packages' loaders too."""
        return OldFingerprints(_hash(self._loaded[:1]), _hash(self._loaded))

    def usage(self) -> dict[str, Any]:
        """Return the `packages`, the `code` and the other `files` that its calls have used."""
        named = [name.removeprefix("R ") for name, _ in self.provenance.versions]
        return dict(r_session.ask(self._file, self._read, action="usage", packages=named))

    def __call__(
        self, data: Data, rng: np.random.Generator, /, **settings: Any
    ) -> list[Region | FailedRow]:
        given: dict[str, Any] = {name: getattr(data, name) for name in _GIVEN}
        if "clusters" in self.honours:
            given["clusters"] = None if data.clusters is None else data.clusters + 1
        if "kept" in self.honours:
            given["kept"] = np.add(data.kept, 1)
        receivers = [*self._receivers, *self.honours]
        for name in settings.keys() & receivers:
            raise InputError(f"{name} is no setting: ewsim gives it its value")
        answer = r_session.ask(
            self._file,
            self._read,
            action="run",
            seed=int(rng.integers(2**31 - 1)),
            data=given,
            receivers=receivers,
            settings={self._r_names.get(key, key): value for key, value in settings.items()},
        )
        is_named = isinstance(answer, dict) and answer.keys().isdisjoint(_REQUIRED)
        if is_named and any(isinstance(each, dict) for each in answer.values()):
            return [_row(each, name) for name, each in answer.items()]
        return [_row(each) for each in (answer if isinstance(answer, list) else [answer])]


def _receivers(arguments: list[str], defaults: dict[str, Any], path: str) -> list[str]:
    """Return the arguments that get y, x, z and the level: by name, and the others by position."""
    leading = list(itertools.takewhile(lambda name: name != "...", arguments))
    # In function(y, d, x, level), as the causal literature writes it, x holds the controls.
    by_name = ("y", "level") if leading[2:3] == ["x"] and "z" not in arguments else _GIVEN
    named = [name for name in arguments if name in by_name]
    unnamed = (name for name in leading if name not in named)
    receivers = [role if role in named else next(unnamed, "") for role in _GIVEN]
    require(all(receivers), f"in {path}, `method` must begin with the arguments y, x, z and level")
    for place, (role, name) in enumerate(zip(_GIVEN, receivers, strict=True)):
        is_misnamed = _USUAL_ROLES.get(name.lower(), role) != role
        is_like_a_setting = defaults.get(name) not in (None, 0.95)
        if name != role and (is_misnamed or is_like_a_setting or arguments[place] != name):
            notify(
                f"warning: in {path}, the argument {name} gets {role}: rename it if that is wrong"
            )
    return receivers


def _hash(files: Iterable[r_session.RCode]) -> str:
    return hashlib.sha256("\0".join(each.code for each in files).encode()).hexdigest()[:12]


def _row(answer: Any, name: str | None = None) -> Region | FailedRow:
    parts = answer if isinstance(answer, dict) else {}
    label = parts.get("label") or name
    try:
        return replace(_region(answer), label=label)
    except (ValueError, TypeError) as error:
        return FailedRow(str(error), label, parts.get("target"))


def _region(answer: Any) -> Region:
    require(
        isinstance(answer, dict) and answer.keys() >= set(_REQUIRED),
        "a method must return list(estimate=, lower=, upper=), or a list of such, not "
        f"{answer!r:.60}",
    )
    for name in answer.keys() - {*_REQUIRED, *_OPTIONAL}:
        raise unknown("part of the answer", name, [*_REQUIRED, *_OPTIONAL])
    for name in _REQUIRED:
        require(answer[name] is not None, f"the {name} is NULL")
    return Region(**{name: value for name, value in answer.items() if value is not None})

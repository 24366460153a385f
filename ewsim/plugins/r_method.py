"""A method that an R file defines."""

import hashlib
import importlib.util
import sys
from dataclasses import replace
from inspect import Parameter
from pathlib import Path
from typing import Any

import numpy as np

from ewsim.data import Data
from ewsim.errors import InputError, require, unknown
from ewsim.plugins import r_session
from ewsim.plugins.provenance import Provenance
from ewsim.region import FailedRow, Region
from ewsim.text import format_value

_GIVEN = ("y", "x", "z", "level")
_ENDS, _OPTIONAL = ("lower", "upper", "se"), ("label", "target", "tuning", "dof")
_PARTS = ("estimate", "covariance", *_ENDS, *_OPTIONAL)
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
        self._receivers = _receivers(described["arguments"], described["level"], path)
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

        loaded = list(self._read.values())
        own = [each for each in loaded if each.is_own] or loaded[:1]
        self.provenance = Provenance(
            hashlib.sha256("\0".join(each.code for each in own).encode()).hexdigest()[:12],
            files=tuple(Path(each.path) for each in own),
            versions=tuple((f"R {name}", each) for name, each in described["versions"].items()),
        )

    def usage(self) -> dict[str, Any]:
        """Return the `packages`, the `code` and the other `files` that its calls have used."""
        named = [name.removeprefix("R ") for name, _ in self.provenance.versions]
        return dict(r_session.ask(self._file, self._read, action="usage", packages=named))

    def __call__(
        self, data: Data, rng: np.random.Generator, /, **settings: Any
    ) -> list[Region | FailedRow]:
        given: dict[str, Any] = {name: np.ravel(getattr(data, name), "F") for name in _GIVEN}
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
        is_named = isinstance(answer, dict) and "estimate" not in answer
        if is_named and any(isinstance(each, dict) for each in answer.values()):
            return [_row(each, data.level, name) for name, each in answer.items()]
        return [
            _row(each, data.level) for each in (answer if isinstance(answer, list) else [answer])
        ]


def _receivers(arguments: list[str], default_level: Any, path: str) -> list[str]:
    """Return the arguments that are named y, x, z and level, in any letter case."""
    found = [[name for name in arguments if name.lower() == role] for role in _GIVEN]
    flaws = [
        f"{' and '.join(names)} are both {role}" if names else f"there is no {role}"
        for role, names in zip(_GIVEN, found, strict=True)
        if len(names) != 1
    ]
    if isinstance(default_level, float) and not 0.5 <= default_level < 1:
        flaws.append(f"level has the default {default_level:g}")
    require(
        not flaws,
        f"in {path}, `method` is function({', '.join(arguments)}), and {', '.join(flaws)}. Write "
        "function(y, x, z, level), with any settings after those. x holds the columns of interest, "
        "z the others, and level is the confidence level, such as 0.95, so alpha is 1 - level",
    )
    return [name for (name,) in found]


def _row(answer: Any, level: float, name: str | None = None) -> Region | FailedRow:
    parts = answer if isinstance(answer, dict) else {}
    label = name if parts.get("label") is None else format_value(parts["label"])
    try:
        return replace(_region(answer, level), label=label)
    except (ValueError, TypeError) as error:
        return FailedRow(str(error), label, parts.get("target"))


def _region(answer: Any, level: float) -> Region:
    require(
        isinstance(answer, dict) and "estimate" in answer,
        "a method must return list(estimate=, lower=, upper=), or a list of such, not "
        f"{answer!r:.60}",
    )
    for name in answer.keys() - set(_PARTS):
        raise unknown("part of the answer", name, _PARTS)
    parts = {name: value for name, value in answer.items() if value is not None}
    require("estimate" in parts, "the estimate is NULL")
    if "covariance" not in parts:
        require(parts.keys() >= {"lower", "upper"}, "give lower and upper, or else covariance")
        return Region(**parts)
    require(parts.keys().isdisjoint(_ENDS), "covariance takes the place of lower, upper and se")
    q = np.size(parts["estimate"])
    require(np.size(parts["covariance"]) == q * q, f"the covariance must be {q} by {q}")
    parts["covariance"] = np.reshape(parts["covariance"], (q, q))
    return Region.wald(**parts, level=level)

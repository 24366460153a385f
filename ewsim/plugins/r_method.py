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
        try:
            described = r_session.ask(self._file, action="describe")
        except r_session.RError as error:
            raise InputError(f"R cannot load {path}: {' '.join(str(error).split())}") from error
        arguments = described["arguments"]
        require(
            len(arguments) >= 4 and "..." not in arguments[:4],
            f"in {path}, `method` must begin with the arguments y, x, z and level",
        )
        self.honours = [name for name in ("clusters", "kept") if name in arguments[4:]]
        for name, value in dict(described["declared"]).items():
            setattr(self, name, int(value) if name == "max_q" else value)

        # Hydra takes a dot for a level of nesting, so a setting has an underscore in its place.
        further = [name for name in arguments[4:] if name not in ("...", *self.honours)]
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

        codes = described["codes"]  # the file's, and then those of the files that it sources
        source, alone = (
            hashlib.sha256("\0".join(some).encode()).hexdigest()[:12] for some in (codes, codes[:1])
        )
        versions = tuple((f"R {name}", version) for name, version in described["versions"].items())
        files = tuple(map(Path, described["files"]))
        self.provenance = Provenance(
            source, files=files, versions=versions, fingerprint_in_format_2=alone
        )

    def __call__(
        self, data: Data, rng: np.random.Generator, /, **settings: Any
    ) -> list[Region | FailedRow]:
        arguments: dict[str, Any] = {"y": data.y, "x": data.x, "z": data.z, "level": data.level}
        if "clusters" in self.honours:
            arguments["clusters"] = None if data.clusters is None else data.clusters + 1
        if "kept" in self.honours:
            arguments["kept"] = np.add(data.kept, 1)
        arguments |= {self._r_names.get(key, key): value for key, value in settings.items()}
        seed = int(rng.integers(2**31 - 1))
        answer = r_session.ask(self._file, action="run", seed=seed, arguments=arguments)
        is_named = isinstance(answer, dict) and answer.keys().isdisjoint(_REQUIRED)
        if is_named and any(isinstance(each, dict) for each in answer.values()):
            return [_row(each, name) for name, each in answer.items()]
        return [_row(each) for each in (answer if isinstance(answer, list) else [answer])]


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

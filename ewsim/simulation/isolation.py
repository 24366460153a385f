"""Keeping what one method or process does to the interpreter from reaching another."""

import contextvars
import functools
import os
import sys
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import special

from ewsim.plugins import provenance
from ewsim.plugins.packing import Packed
from ewsim.plugins.plugin import Plugin, declaring_as
from ewsim.simulation import seeds

Answer = TypeVar("Answer")
_ScipyErrorsAndFolder = tuple[dict[str, str], str]


class GlobalState:
    """The warning filters, SciPy's error mode, the working folder, and the context variables.

    NumPy keeps its error mode and its print options in those variables.
    """

    def __init__(self, outer: "GlobalState | None" = None) -> None:
        self._context, self._filters = contextvars.copy_context(), list(warnings.filters)
        self._errors_and_folder = _scipy_errors_and_folder()
        self._to_restore: _ScipyErrorsAndFolder = (
            outer._to_restore if outer else self._errors_and_folder
        )

    @property
    def causes_of_failure(self) -> object:
        """The parts that can make a call fail."""
        errors = [each for each in self._filters if each[0] == "error"]
        return self._context.run(np.geterr), errors, self._errors_and_folder

    def call(self, function: Callable[..., Answer], *arguments: Any) -> Answer:
        """Call the function in this state, and undo whatever it changes."""
        filters, warnings.filters = warnings.filters, self._filters.copy()
        try:
            if self._errors_and_folder != self._to_restore:
                _restore(*self._errors_and_folder)
            return self._context.copy().run(function, *arguments)
        finally:
            warnings.filters = filters
            if _scipy_errors_and_folder() != self._to_restore:
                _restore(*self._to_restore)

    def after(self, function: Callable[[], Answer]) -> tuple[Answer, "GlobalState"]:
        """Call the function likewise, and also return the state that it leaves."""
        return self.call(lambda: (function(), GlobalState(self)))


def _scipy_errors_and_folder() -> _ScipyErrorsAndFolder:
    try:
        return special.geterr(), os.getcwd()  # noqa: PTH109
    except FileNotFoundError:  # a method has deleted the folder that it went to
        return special.geterr(), ""


def _restore(errors: dict[str, str], folder: str) -> None:
    special.seterr(**errors)
    os.chdir(folder)


class IsolatedPlugin(Plugin):
    """A method or process whose calls each begin in the state that loading and building it left.

    Both steps have seeds of their own, for code that draws from the global generators then.
    """

    def __init__(self, kind: str, path: str, packed: Packed | None = None) -> None:
        def load() -> None:
            seeds.stream('["import"]').start()
            Plugin.__init__(self, kind, path, packed)

        known, before = set(sys.modules), GlobalState()
        self._state = before.after(load)[1]
        if self._state.causes_of_failure != before.causes_of_failure:
            # A helper may have made the change, and must make it again for its next user.
            for name in provenance.own_modules().keys() - known:
                del sys.modules[name]

    def build_method(self, name: str, settings: Mapping[str, Any]) -> Callable[..., Any]:
        return self._seeded(settings, seeds.build_key(name))

    def build_process(
        self, seed: int, factors: Mapping[str, Any], switches: Mapping[str, Any]
    ) -> Callable[..., Any]:
        paired = getattr(self.factory, "paired", ())
        paired = paired if isinstance(paired, Collection) else ()  # and not a property
        unpaired = {name: value for name, value in factors.items() if name not in paired}
        return self._seeded({**factors, **switches}, seeds.build_key(seed, self.path, unpaired))

    def _seeded(self, values: Mapping[str, Any], key: str) -> Callable[..., Any]:
        seeds.stream(key).start()
        built, state = self._state.after(lambda: self.build(values))
        return declaring_as(functools.partial(state.call, built), built)

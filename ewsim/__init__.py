"""Exponential-weights inference when p > n, and the simulation study around it."""

import importlib
from typing import TYPE_CHECKING, Any

from ewsim.version import __version__ as __version__

if TYPE_CHECKING:
    from ewsim.api import dry_run, load, run
    from ewsim.data import Data, Truth
    from ewsim.errors import DegenerateFitError, InputError
    from ewsim.fitting.caveats import ChainWarning, ReliabilityWarning
    from ewsim.fitting.inference import infer
    from ewsim.fitting.regressor import ExponentialWeightsRegressor
    from ewsim.fitting.result import Inference
    from ewsim.plugins.contract import check_method
    from ewsim.records.current import load_records
    from ewsim.region import Region
    from ewsim.report.study_result import StudyResult

__all__ = [
    "ChainWarning",
    "Data",
    "DegenerateFitError",
    "ExponentialWeightsRegressor",
    "Inference",
    "InputError",
    "Region",
    "ReliabilityWarning",
    "StudyResult",
    "Truth",
    "check_method",
    "dry_run",
    "infer",
    "load",
    "load_records",
    "run",
]

# Imported on first use, which keeps `ewsim --help` and the workers quick to start.
_MODULES = {
    "data": ("Data", "Truth"),
    "errors": ("DegenerateFitError", "InputError"),
    "fitting.caveats": ("ChainWarning", "ReliabilityWarning"),
    "fitting.inference": ("Inference", "infer"),
    "fitting.regressor": ("ExponentialWeightsRegressor",),
    "region": ("Region",),
    "report.study_result": ("StudyResult",),
    "api": ("dry_run", "load", "run"),
    "plugins.contract": ("check_method",),
    "records.current": ("load_records",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"ewsim.{module}"), name)
    raise AttributeError(f"module 'ewsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Exponential-weights inference when p > n, and the simulation study around it."""

import importlib
from typing import TYPE_CHECKING, Any

from ewsim.version import __version__ as __version__

if TYPE_CHECKING:
    from ewsim.api import draw as draw
    from ewsim.api import dry_run as dry_run
    from ewsim.api import load as load
    from ewsim.api import run as run
    from ewsim.data import Data as Data
    from ewsim.data import Truth as Truth
    from ewsim.errors import DegenerateFitError as DegenerateFitError
    from ewsim.errors import InputError as InputError
    from ewsim.fitting.caveats import ChainWarning as ChainWarning
    from ewsim.fitting.caveats import ReliabilityWarning as ReliabilityWarning
    from ewsim.fitting.inference import infer as infer
    from ewsim.fitting.regressor import ExponentialWeightsRegressor as ExponentialWeightsRegressor
    from ewsim.fitting.result import Inference as Inference
    from ewsim.plugins.contract import check_method as check_method
    from ewsim.records.current import load_records as load_records
    from ewsim.region import Region as Region
    from ewsim.report.study_result import StudyResult as StudyResult

# Imported on first use, which keeps `ewsim --help` and the workers quick to start.
_MODULES = {
    "data": ("Data", "Truth"),
    "errors": ("DegenerateFitError", "InputError"),
    "fitting.caveats": ("ChainWarning", "ReliabilityWarning"),
    "fitting.inference": ("Inference", "infer"),
    "fitting.regressor": ("ExponentialWeightsRegressor",),
    "region": ("Region",),
    "report.study_result": ("StudyResult",),
    "api": ("draw", "dry_run", "load", "run"),
    "plugins.contract": ("check_method",),
    "records.current": ("load_records",),
}
__all__ = sorted(name for names in _MODULES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"ewsim.{module}"), name)
    raise AttributeError(f"module 'ewsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

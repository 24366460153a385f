"""The versions of Python, ewsim and the libraries that a run's records were made with."""

import functools
import platform
from collections.abc import Collection
from importlib import metadata

from ewsim.plugins import provenance
from ewsim.simulation.seeds import stream_signature
from ewsim.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "pandas", "pyarrow", "hydra-core", "joblib")


def environment(parts: Collection[provenance.Provenance]) -> dict[str, str]:
    """Return those versions, with the ones of the libraries that these plug-ins import."""
    imports = {name for part in parts for name in part.imports}
    others = {name: version for part in parts for name, version in part.versions}
    return of_ewsim() | provenance.versions_of(imports) | others


@functools.cache
def of_ewsim() -> dict[str, str]:
    return {
        "ewsim": __version__,
        "ewsim_source": provenance.of_built_ins().fingerprint,
        "python": platform.python_version(),
        **{package: metadata.version(package) for package in _PACKAGES},
        "machine": platform.machine(),
        "random_stream": stream_signature(),
    }


def changes(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Describe each version that differs. A library that only one side names is no change."""
    return [
        "ewsim's code" if name == "ewsim_source" else f"{name} from {before[name]} to {version}"
        for name, version in now.items()
        if before.get(name, version) != version
    ]

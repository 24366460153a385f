"""What a run's records were made with: the versions of the software, and the user's files."""

import functools
import os
import platform
from collections.abc import Collection, Sequence
from importlib import metadata
from pathlib import Path

from ewsim.plugins import fingerprint, provenance
from ewsim.plugins.plugin import Plugin
from ewsim.plugins.provenance import is_installed
from ewsim.simulation.plan import Source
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


def source_of(plugin: Plugin) -> Source | None:
    """Say where it is saved. The path of one that is built in or installed says that already."""
    files, packed, uses = plugin.provenance.files, plugin.packed, sorted(plugin.provenance.names)
    if not packed and (not files or is_installed(files[0])):
        return None
    module, _, name = (packed.path if packed else plugin.path).rpartition(".")
    return Source(
        files=[os.path.relpath(file) for file in files],
        search_path=sorted({os.path.relpath(root) for root in plugin.provenance.roots}),
        module=module if packed else "",
        name=name,
        uses=uses,
        saved=_fingerprint(files, uses),
    )


def located(names: Sequence[str], folder: Path) -> list[Path]:
    """Return the absolute paths of names that are relative to the folder."""
    return [Path(os.path.normpath(folder.resolve() / name)) for name in names]


def has_changed(source: Source, files: Sequence[Path]) -> bool:
    """Whether these files no longer hold the code of the source. None of it is run."""
    return _fingerprint(files, source.get("uses", [source["name"]])) != source["saved"]


def _fingerprint(files: Sequence[Path], names: Sequence[str]) -> str:
    return fingerprint.of_files(list(map(fingerprint.parsed, files)), set(names))

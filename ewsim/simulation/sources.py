"""The saved files of a user's method or process, and whether they have changed since a run."""

import os
from collections.abc import Sequence
from pathlib import Path

from ewsim.plugins import fingerprint
from ewsim.plugins.plugin import Plugin
from ewsim.plugins.provenance import is_installed
from ewsim.simulation.plan import Source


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

"""The saved files of a user's method or process, and whether they have changed since a run."""

import os
from collections.abc import Sequence
from pathlib import Path

from ewsim.plugins import fingerprint
from ewsim.plugins.plugin import Plugin
from ewsim.simulation.plan import Source


def source_of(plugin: Plugin) -> Source | None:
    """Say where it is saved. A built-in one has no source, and nor has one from a notebook."""
    if not (files := plugin.provenance.files):
        return None
    name = plugin.packed.name if plugin.packed else plugin.path.rpartition(".")[2]
    is_object = plugin.packed is not None
    return Source(
        files=[os.path.relpath(file) for file in files],
        name=name,
        saved=_fingerprint(files, name, is_object),
        is_object=is_object,
    )


def files_of(source: Source, folders: Sequence[Path]) -> list[Path]:
    """Return its files from the first of these folders that has them, or nothing if none has."""
    for folder in folders:
        files = [Path(os.path.normpath(folder.resolve() / name)) for name in source["files"]]
        if files[0].is_file():
            return files
    return []


def has_changed(source: Source, files: Sequence[Path]) -> bool:
    """Whether these files no longer hold the code of the source. None of it is run."""
    if not all(file.is_file() for file in files):
        return True
    return _fingerprint(files, source["name"], source["is_object"]) != source["saved"]


def _fingerprint(files: Sequence[Path], name: str, is_object: bool) -> str:
    codes = list(map(fingerprint.parsed, files))
    if not is_object:
        return fingerprint.of_files(codes, {name})
    names = {name} if name != "anonymous" else {"globals"}  # a lambda may be anywhere
    definitions = list(map(fingerprint.without_commands, codes))
    return fingerprint.of_files(definitions, names, fingerprint.bound_names)

"""The saved files of a user's method or process, and whether they have changed since a run."""

import ast
import os
from collections.abc import Sequence
from pathlib import Path

from ewsim.plugins import fingerprint, scripts
from ewsim.plugins.plugin import Plugin
from ewsim.plugins.provenance import is_installed
from ewsim.simulation.plan import Source


def source_of(plugin: Plugin) -> Source | None:
    """Say where it is saved. One that is built in, installed or from a notebook has no source."""
    files, packed = plugin.provenance.files, plugin.packed
    if not files or is_installed(files[0]):
        return None
    module, _, name = (packed.path if packed else plugin.path).rpartition(".")
    return Source(
        files=[os.path.relpath(file) for file in files],
        search_path=sorted({os.path.relpath(root) for root in plugin.provenance.roots}),
        module=module if packed else "",
        name=name,
        saved=_fingerprint(files, name, is_object=packed is not None),
    )


def located(names: Sequence[str], folder: Path) -> list[Path]:
    """Return the absolute paths of names that are relative to the folder."""
    return [Path(os.path.normpath(folder.resolve() / name)) for name in names]


def has_changed(source: Source, files: Sequence[Path]) -> bool:
    """Whether these files no longer hold the code of the source. None of it is run."""
    if not all(file.is_file() for file in files):
        return True
    return _fingerprint(files, source["name"], bool(source["module"])) != source["saved"]


def _fingerprint(files: Sequence[Path], name: str, is_object: bool) -> str:
    first, *helpers = map(fingerprint.parsed, files)
    if not is_object or isinstance(first, bytes):
        return fingerprint.of_files([first, *helpers], {name})
    # The rest of a script runs the study. A function that is not found in it may be anywhere.
    own = scripts.definition_of(name, first)
    code = ast.Module([ast.If(ast.Constant(True), own.body or first.body, [])], [])
    return fingerprint.of_files([code, *helpers], set())

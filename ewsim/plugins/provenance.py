"""What a method or process is made of: its source, and the libraries that it imports.

A difference here does not mean other numbers. It only makes a run look harder for them.
"""

import ast
import functools
import hashlib
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from ewsim.files import hash_files

# All of ewsim that stands between a seed and a record.
_NUMERIC = (
    "data.py",
    "region.py",
    "kernels/*.py",
    "methods/**/*.py",
    "scenarios/*.py",
    "study/*.py",
)


class Provenance(NamedTuple):
    source: str  # a hash
    imports: frozenset[str] = frozenset()  # top-level names
    files: frozenset[Path] = frozenset()
    versions: tuple[tuple[str, str], ...] = ()  # of libraries outside Python


@functools.cache
def of_built_ins() -> Provenance:
    package = Path(__file__).parents[1]
    return Provenance(hash_files(path for pattern in _NUMERIC for path in package.glob(pattern)))


def of_module(module: ModuleType) -> Provenance:
    """The module with all that it imports from its own package or folder, less the comments."""
    if not getattr(module, "__file__", None):
        return Provenance(module.__name__)
    start, root = Path(str(module.__file__)), root_of(module)
    package = module.__name__.partition(".")[0]
    contents: dict[Path, bytes] = {}
    waiting, libraries = [start], set()
    while waiting:
        file = waiting.pop()
        if file in contents:
            continue
        contents[file] = file.read_bytes()
        try:
            tree = ast.parse(contents[file])
        except (SyntaxError, ValueError):  # compiled, or broken and perhaps never imported
            continue
        contents[file] = ast.dump(tree).encode()
        for parts in _imports(tree, file.relative_to(root)):
            # Next to an installed package lie all the other libraries, which are not its code.
            may_be_own = parts[0] == package or not is_library_folder(root)
            place = root.joinpath(*parts)
            own = [
                path for path in (place.with_suffix(".py"), place / "__init__.py") if path.is_file()
            ]
            if own and may_be_own and parts[0] != "ewsim":
                waiting += own
            else:
                libraries.add(parts[0])
    source = hashlib.sha256(b"\0".join(contents[file] for file in sorted(contents)))
    return Provenance(
        source.hexdigest()[:12], frozenset(libraries - {package}), frozenset(contents)
    )


def root_of(module: ModuleType) -> Path:
    """The folder on the search path that the module was found in."""
    file = Path(str(module.__file__))
    return file.parents[module.__name__.count(".") + (file.stem == "__init__")]


def is_library_folder(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages")


def versions_of(imports: Iterable[str]) -> dict[str, str]:
    """For those top-level names that belong to an installed library."""
    versions = {}
    for name in sorted(set(imports) - sys.stdlib_module_names - {"ewsim"}):
        for distribution in _distributions(name):
            versions[distribution] = metadata.version(distribution)
    return versions


@functools.cache
def _distributions(name: str) -> list[str]:
    try:
        metadata.distribution(name)
    except metadata.PackageNotFoundError:  # as for sklearn; asking every library is slow
        return metadata.packages_distributions().get(name, [])
    return [name]


def _imports(tree: ast.AST, file: Path) -> Iterator[tuple[str, ...]]:
    """The absolute names, split at their dots, of all that the file may import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = file.parts[: -node.level]
            base += tuple(node.module.split(".")) if node.module else ()
            yield from filter(None, (base, *((*base, alias.name) for alias in node.names)))

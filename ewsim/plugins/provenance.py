"""What a method or process is made of: the user's own files, and the libraries that it imports.

The user's code is all that is not installed. That holds whether it is named or passed as an object.
"""

import ast
import functools
import importlib.util
import itertools
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from ewsim.files import hash_files
from ewsim.plugins import fingerprint

# All of ewsim that stands between a seed and a record.
_NUMERIC = (
    "data.py",
    "region.py",
    "kernels/*.py",
    "methods/**/*.py",
    "scenarios/*.py",
    "simulation/*.py",
)


class Provenance(NamedTuple):
    """The fingerprint of a method's or process's code, with its files and its libraries."""

    fingerprint: str
    imports: frozenset[str] = frozenset()  # top-level names
    files: tuple[Path, ...] = ()  # the user's, but never a script
    names: frozenset[str] = frozenset()  # that it needs from them
    roots: frozenset[Path] = frozenset()  # the folders on the search path that hold the files
    versions: tuple[tuple[str, str], ...] = ()  # of libraries outside Python
    modules: tuple[tuple[str, str], ...] = ()  # read from their files, each with its fingerprint


class OwnImports(NamedTuple):
    """What some modules import, directly or through the user's own files."""

    files: dict[str, Path]  # of the user's modules
    codes: dict[str, fingerprint.Code]  # of those files
    libraries: set[str]


@functools.cache
def of_built_ins() -> Provenance:
    """Return the provenance that all built-in methods and processes share."""
    package = Path(__file__).parents[1]
    return Provenance(hash_files(path for pattern in _NUMERIC for path in package.glob(pattern)))


def of_module(module: ModuleType, name: str) -> Provenance:
    """Return the provenance of `name` in this module, following the user's own imports."""
    if not getattr(module, "__file__", None):
        return Provenance(module.__name__)
    root, package = root_of(module), module.__name__.partition(".")[0]
    own = own_imports([module.__name__], root, package)
    ordered = sorted(own.files, key=lambda key: (key != module.__name__, key))
    return Provenance(
        fingerprint.of_files([own.codes[key] for key in ordered], {name}),
        imports=frozenset(own.libraries | ({package} if is_library_folder(root) else set())),
        files=tuple(own.files[key] for key in ordered),
        names=frozenset([name]),
        roots=frozenset(itertools.starmap(root_at, own.files.items())),
        modules=tuple((key, fingerprint.of_whole(own.codes[key])) for key in ordered),
    )


def own_imports(modules: Iterable[str], root: Path, package: str = "") -> OwnImports:
    """Follow these modules' imports through their files. `package` counts as the user's own."""
    own = OwnImports(files={}, codes={}, libraries=set())
    waiting = [each for dotted in modules for each in _with_parents(dotted)]
    while waiting:
        current = waiting.pop()
        if current in own.files:
            continue
        if not (file := _own_file(current, package, root)):
            own.libraries.add(current.partition(".")[0])
            continue
        own.files[current], own.codes[current] = file, fingerprint.parsed(file)
        if isinstance(tree := own.codes[current], ast.Module):
            home = current if file.stem == "__init__" else current.rpartition(".")[0]
            waiting += [each for dotted in _imports(tree, home) for each in _with_parents(dotted)]
    own.libraries.difference_update(key.partition(".")[0] for key in own.files)
    return own


def own_modules() -> dict[str, ModuleType]:
    """Return the imported Python modules that are the user's, other than the script."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and str(vars(module).get("__file__")).endswith(".py")
        and vars(module).get("__name__") == name
        and name.partition(".")[0] not in {"ewsim", "__main__", *sys.stdlib_module_names}
        and not is_installed(str(module.__file__))
    }


def root_of(module: ModuleType) -> Path:
    """Return the folder on the search path in which the module was found."""
    return root_at(module.__name__, Path(str(module.__file__)))


def root_at(module: str, file: Path) -> Path:
    return file.absolute().parents[module.count(".") + (file.stem == "__init__")]


@functools.cache
def is_installed(file: Path | str) -> bool:
    """Whether the file belongs to Python, or to a package that is installed."""
    return any(map(is_library_folder, Path(file).parents))


@functools.cache
def is_library_folder(folder: Path) -> bool:
    """Whether this folder holds Python's own or installed packages."""
    is_pythons = folder in (Path(sysconfig.get_path(key)) for key in ("stdlib", "platstdlib"))
    is_named_so = folder.name in ("site-packages", "dist-packages", "lib-dynload")
    is_target = str(folder) in sys.path and folder != Path.cwd() and any(folder.glob("*.dist-info"))
    return is_pythons or is_named_so or is_target


def versions_of(imports: Iterable[str]) -> dict[str, str]:
    """Return the version of each installed library among these top-level names."""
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


def _own_file(dotted: str, package: str, root: Path) -> Path | None:
    """Return a module's file, or None if it is a library's. `package` counts as the user's own."""
    top = dotted.partition(".")[0]
    if top == "ewsim":
        return None
    for folder in [root] if top == package else [*_folders_of(top), root]:
        place = folder.joinpath(*dotted.split("."))
        compiled = sorted(place.parent.glob(f"{place.name}.*so"))
        for file in (place / "__init__.py", *compiled, place.with_suffix(".py")):
            if file.is_file():
                return file if top == package or not is_installed(file) else None
    return None


def _folders_of(top: str) -> list[Path]:
    """Return where Python finds a top-level module, without importing it."""
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    own_file = [str(spec.origin)] if spec.has_location else []
    return [Path(place).parent for place in spec.submodule_search_locations or own_file]


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield the absolute name of all that a module of this package may import."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                yield from fingerprint.imported(package, level, module, [a.name for a in names])
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ) if name[:1].isidentifier():
                yield name


def _with_parents(dotted: str) -> Iterator[str]:
    while dotted:
        yield dotted
        dotted = dotted.rpartition(".")[0]

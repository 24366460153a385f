"""What a method or process is made of: the user's own files, and the libraries that it imports.

The user's code is all that is not installed. That holds whether it is named or passed as an object.
"""

import ast
import functools
import hashlib
import importlib.util
import itertools
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Set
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
    files: tuple[Path, ...] = ()  # the one that defines it comes first
    roots: frozenset[Path] = frozenset()  # the folders on the search path that hold the files
    versions: tuple[tuple[str, str], ...] = ()  # of libraries outside Python
    fingerprint_in_format_2: str = ""  # which counted docstrings, and fewer helpers
    earlier_fingerprint: str = ""  # of format 3 or 4, which counted more of what is never used
    modules: tuple[tuple[str, str], ...] = ()  # read from their files, each with its fingerprint

    def is_among(self, fingerprints: Set[str]) -> bool:
        """Whether one of these stored fingerprints, of format 3 or later, is of the same code."""
        return bool(({self.fingerprint, self.earlier_fingerprint} - {""}) & fingerprints)


@functools.cache
def of_built_ins() -> Provenance:
    """Return the provenance that all built-in methods and processes share."""
    package = Path(__file__).parents[1]
    return Provenance(hash_files(path for pattern in _NUMERIC for path in package.glob(pattern)))


def of_module(module: ModuleType, name: str) -> Provenance:
    """Return the provenance of `name` in this module, following the user's own imports."""
    if not getattr(module, "__file__", None):
        return Provenance(module.__name__)
    return of_saved(module.__name__, name, root_of(module))


def of_saved(module: str, name: str, root: Path) -> Provenance:
    """Return the provenance of `name` in a module under this folder, without importing it."""
    files, libraries, named = own_imports([module], root, package=module.partition(".")[0])
    codes = {key: fingerprint.parsed(file) for key, file in files.items()}
    known_to_format_2 = {files[key]: codes[key] for key in named & files.keys()}
    in_format_2 = _fingerprint_in_format_2(known_to_format_2, root)
    ordered = sorted(files, key=lambda key: (key != module, key))
    return Provenance(
        fingerprint.of_files([codes[key] for key in ordered], {name}),
        frozenset(libraries | ({module.partition(".")[0]} if is_library_folder(root) else set())),
        tuple(files[key] for key in ordered),
        frozenset(itertools.starmap(root_at, files.items())),
        fingerprint_in_format_2=in_format_2,
        modules=tuple((key, fingerprint.of_whole(codes[key])) for key in ordered),
        earlier_fingerprint=fingerprint.of_files(
            [codes[key] for key in sorted(codes)], {name}, fingerprint.functions_only
        ),
    )


def own_imports(
    modules: Iterable[str], root: Path, package: str = ""
) -> tuple[dict[str, Path], set[str], set[str]]:
    """Follow these modules' imports through their files. `package` counts as the user's own.

    Return the file of each of the user's modules, the libraries, and all that an import names.
    """
    files: dict[str, Path] = {}
    libraries, named = set(), set(modules)
    waiting = [each for dotted in named for each in _with_parents(dotted)]
    while waiting:
        current = waiting.pop()
        if current in files:
            continue
        if not (file := _own_file(current, package, root)):
            libraries.add(current.partition(".")[0])
            continue
        files[current] = file
        if isinstance(tree := fingerprint.parsed(file), ast.Module):
            home = current if file.stem == "__init__" else current.rpartition(".")[0]
            imported = set(_imports(tree, home))
            named |= imported
            waiting += [each for dotted in imported for each in _with_parents(dotted)]
    return files, libraries - {key.partition(".")[0] for key in files}, named


def own_modules() -> dict[str, ModuleType]:
    """Return the imported Python modules that are the user's, other than the script."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and str(vars(module).get("__file__")).endswith(".py")
        and vars(module).get("__name__") == name
        and name.partition(".")[0] not in {"ewsim", "__main__", *sys.stdlib_module_names}
        and not is_installed(Path(str(module.__file__)))
    }


def root_of(module: ModuleType) -> Path:
    """Return the folder on the search path in which the module was found."""
    return root_at(module.__name__, Path(str(module.__file__)))


def root_at(module: str, file: Path) -> Path:
    return file.absolute().parents[module.count(".") + (file.stem == "__init__")]


def is_installed(file: Path) -> bool:
    """Whether the file belongs to Python, or to a package that is installed."""
    return any(map(is_library_folder, file.parents))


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


def _fingerprint_in_format_2(codes: Mapping[Path, ast.Module | bytes], root: Path) -> str:
    inside = (codes[file] for file in sorted(codes) if file.is_relative_to(root))
    texts = (code if isinstance(code, bytes) else ast.dump(code).encode() for code in inside)
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:12]

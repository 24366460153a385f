"""What a method or process is made of: a fingerprint of its code, and the libraries it imports."""

import ast
import functools
import hashlib
import importlib.util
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
    """The fingerprint of a method's or process's code, and the libraries that it uses."""

    fingerprint: str
    imports: frozenset[str] = frozenset()  # top-level names
    files: frozenset[Path] = frozenset()
    versions: tuple[tuple[str, str], ...] = ()  # of libraries outside Python
    fingerprint_in_format_2: str = ""  # which counted docstrings, and fewer helpers


@functools.cache
def of_built_ins() -> Provenance:
    """Return the provenance that all built-in methods and processes share."""
    package = Path(__file__).parents[1]
    return Provenance(hash_files(path for pattern in _NUMERIC for path in package.glob(pattern)))


def of_module(module: ModuleType, name: str) -> Provenance:
    """Return the provenance of `name` in this module, following the user's own imports."""
    if not getattr(module, "__file__", None):
        return Provenance(module.__name__)
    package, root = module.__name__.partition(".")[0], root_of(module)
    codes: dict[str, ast.Module | bytes] = {}  # by the module's name
    files, libraries, named = {}, set(), {module.__name__}
    waiting = list(_with_parents(module.__name__))
    while waiting:
        current = waiting.pop()
        if current in codes:
            continue
        if not (file := _own_file(current, package, root)):
            libraries.add(current.partition(".")[0])
            continue
        files[current], codes[current] = file, _parsed(file)
        if isinstance(tree := codes[current], ast.Module):
            home = current if file.stem == "__init__" else current.rpartition(".")[0]
            imported = set(_imports(tree, home))
            named |= imported
            waiting += [each for dotted in imported for each in _with_parents(dotted)]
    known_to_format_2 = {files[key]: codes[key] for key in named & files.keys()}
    former = _fingerprint_in_format_2(known_to_format_2, root)
    return Provenance(
        fingerprint.of_files(codes, name),
        frozenset(libraries - {key.partition(".")[0] for key in files}),
        frozenset(files.values()),
        fingerprint_in_format_2=former,
    )


def root_of(module: ModuleType) -> Path:
    """Return the folder on the search path in which the module was found."""
    file = Path(str(module.__file__))
    return file.parents[module.__name__.count(".") + (file.stem == "__init__")]


@functools.cache
def is_library_folder(folder: Path) -> bool:
    """Whether this folder on the search path holds Python's own or installed packages."""
    is_pythons = folder in (Path(sysconfig.get_path(key)) for key in ("stdlib", "platstdlib"))
    is_named_so = folder.name in ("site-packages", "dist-packages", "lib-dynload")
    return is_pythons or is_named_so or (folder != Path.cwd() and any(folder.glob("*.dist-info")))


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
                return file if top == package or not is_library_folder(folder) else None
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


def _parsed(file: Path) -> ast.Module | bytes:
    content = file.read_bytes()
    try:
        return ast.parse(content)
    except (SyntaxError, ValueError):  # compiled, or broken and perhaps never imported
        return content


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield the absolute name of all that a module of this package may import."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                base = package.rsplit(".", level - 1)[0] if level else ""
                if base := ".".join(filter(None, [base, module])):
                    yield from (base, *(f"{base}.{a.name}" for a in names if a.name != "*"))
            case ast.Call(
                ast.Name("import_module" | "__import__") | ast.Attribute(attr="import_module"),
                [ast.Constant(str(name)), *_],
            ) if name[:1].isidentifier():
                yield name


def _with_parents(dotted: str) -> Iterator[str]:
    while dotted:
        yield dotted
        dotted = dotted.rpartition(".")[0]


def _fingerprint_in_format_2(codes: dict[Path, ast.Module | bytes], root: Path) -> str:
    inside = (codes[file] for file in sorted(codes) if file.is_relative_to(root))
    texts = (code if isinstance(code, bytes) else ast.dump(code).encode() for code in inside)
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:12]

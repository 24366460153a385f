"""A hash of a module's source, with whatever it imports from its own package or folder."""

import ast
import hashlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType


def hash_source(module: ModuleType) -> str:
    if not getattr(module, "__file__", None):
        return module.__name__
    start = Path(str(module.__file__))
    root = start.parents[module.__name__.count(".") + (start.stem == "__init__")]
    # Next to an installed package lie all the other libraries, which are not its code.
    is_installed = root.name in ("site-packages", "dist-packages")
    package = module.__name__.partition(".")[0]
    found, waiting = {start}, [start]
    while waiting:
        for parts in _imports(waiting.pop(), root):
            if parts and parts[0] != "ewsim" and (parts[0] == package or not is_installed):
                place = root.joinpath(*parts)
                new = set(filter(Path.is_file, (place.with_suffix(".py"), place / "__init__.py")))
                waiting += new - found
                found |= new
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sorted(found))).hexdigest()[:12]


def _imports(file: Path, root: Path) -> Iterator[tuple[str, ...]]:
    """The absolute names, split at their dots, of all that the file may import."""
    if file.suffix != ".py":
        return
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = file.relative_to(root).parts[: -node.level]
            base += tuple(node.module.split(".")) if node.module else ()
            yield from (base, *((*base, alias.name) for alias in node.names))

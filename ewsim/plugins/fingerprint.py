"""A hash of a user's saved code that changes with an edit, but not with comments or docstrings."""

import ast
import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence, Set
from pathlib import Path

# Code that mentions one of these may reach a function without naming it.
LOOKUPS = {"globals", "locals", "vars", "getattr", "getmembers", "eval", "exec", "__dict__"}
_R_TOKEN = re.compile(rb""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#[^\n]*|[\w.]+|\S""", re.S)
Code = ast.Module | bytes


def parsed(file: Path) -> Code:
    """Read a file as a Python tree, as R's words without the comments, or else as it is."""
    content = file.read_bytes()
    if file.suffix in (".R", ".r"):
        return b" ".join(each for each in _R_TOKEN.findall(content) if each[:1] != b"#")
    try:
        return ast.parse(content)
    except (SyntaxError, ValueError):  # compiled, or broken and perhaps never imported
        return content


def _function_name(statement: ast.stmt) -> set[str]:
    """Return the name of a plain function or class. A decorator or a base may register one."""
    if not isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return set()
    hooks = [
        *statement.decorator_list,
        *getattr(statement, "bases", []),
        *getattr(statement, "keywords", []),
    ]
    is_plain = all("dataclass" in _words(hook) for hook in hooks) and statement.name[:2] != "__"
    return {statement.name} if is_plain else set()


def _defined(statement: ast.stmt, functions: Set[str]) -> set[str]:
    """Return that, or what `NAME = ...` or `FUNCTION.max_q = ...` sets without calling code."""
    calls = (node.func for node in ast.walk(statement) if isinstance(node, ast.Call))
    if not all(ast.unparse(call) in ("partial", "functools.partial") for call in calls):
        return _function_name(statement)
    match statement:
        case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name)) if name[:2] != "__":
            return {name}
        case ast.Assign([ast.Attribute(ast.Name(name))]) if name in functions:
            return {name}
    return _function_name(statement)


def of_files(codes: Sequence[Code], names: Set[str]) -> str:
    """Hash the code that these functions or classes need from the files.

    A definition counts only if it is mentioned, so one file can hold several methods and a process.
    """
    statements = [each for code in codes for each in _statements(code)]
    functions = {name for each in statements for name in _function_name(each)}
    defining = {each: _defined(each, functions) for each in statements}
    unused, used = set(statements), set(names)
    while needed := {s for s in unused if not defining[s] or used & (defining[s] | LOOKUPS)}:
        unused -= needed
        used.update(*map(_words, needed))

    def text(code: Code) -> bytes:
        if isinstance(code, bytes):
            return code
        body = [statement for statement in code.body if statement not in unused]
        return ascii(ast.unparse(ast.Module(body, []))).encode()

    return hashlib.sha256(b"\0".join(map(text, codes))).hexdigest()[:12]


def of_whole(code: Code) -> str:
    """Hash all the code of a file."""
    return of_files([code], LOOKUPS)


def imported(package: str, level: int, module: str | None, names: Iterable[str]) -> Iterator[str]:
    """Yield the absolute name of all that `from module import names` may import in this package."""
    base = package.rsplit(".", level - 1)[0] if level else ""
    if base := ".".join(filter(None, [base, module])):
        yield from (base, *(f"{base}.{name}" for name in names if name != "*"))


def _statements(code: Code) -> list[ast.stmt]:
    """Remove from the tree what does nothing on import, and return its top statements."""
    if isinstance(code, bytes):
        return []
    for node in ast.walk(code):
        if isinstance(getattr(node, "body", None), list):
            node.body = [each for each in node.body if not _is_inert(each)]  # type: ignore[attr-defined]
    return code.body


def _is_inert(statement: ast.stmt) -> bool:
    """Whether it is a docstring, `pass`, or the part for running a script."""
    match statement:
        case ast.Expr(ast.Constant()) | ast.Pass():
            return True
        case ast.If(test, orelse=[]):
            return ast.unparse(test) == "__name__ == '__main__'"
    return False


def _words(statement: ast.AST) -> set[str]:
    """Return every name, attribute and text in a statement."""
    values = (value for node in ast.walk(statement) for _, value in ast.iter_fields(node))
    return {value for value in values if isinstance(value, str)}

"""A hash of a user's Python code that changes with an edit, but not with comments or docstrings."""

import ast
import dis
import functools
import hashlib
import sys
from collections.abc import Collection, Mapping
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

# Code that mentions one of these may reach a function without naming it.
_LOOKUPS = {"globals", "locals", "vars", "getattr", "getmembers", "eval", "exec", "__dict__"}
# What Python notes on a class or module by itself, which follows from the rest or from its file.
_BOOKKEEPING = set(
    "__doc__ __dict__ __weakref__ __firstlineno__ __slotnames__ __annotations__ __builtins__ "
    "__dataclass_fields__ __dataclass_params__ _abc_impl __spec__ __loader__ __file__ __cached__ "
    "__path__ __warningregistry__ __annotate__ __annotate_func__ __annotations_cache__ "
    "__conditional_annotations__".split()
)


def of_files(codes: Mapping[str, ast.Module | bytes], name: str) -> str:
    """Hash the code that the function or class `name` needs from these modules.

    Other functions and classes count only if they are mentioned, so one file can hold several
    methods and a process. The trees are changed on the way.
    """
    trees = [code for code in codes.values() if isinstance(code, ast.Module)]
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(getattr(node, "body", None), list):
            node.body = [each for each in node.body if not _is_inert(each)]  # type: ignore[attr-defined]
    unused, mentioned = [statement for tree in trees for statement in tree.body], {name}
    while used := [each for each in unused if _is_used(each, mentioned)]:
        unused = [each for each in unused if not _is_used(each, mentioned)]
        mentioned |= {word for statement in used for word in _words(statement)}
    for tree in trees:
        tree.body = [statement for statement in tree.body if statement not in unused]
    texts = (
        code if isinstance(code, bytes) else ascii(ast.unparse(code)).encode()
        for _, code in sorted(codes.items())
    )
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:12]


def _is_inert(statement: ast.stmt) -> bool:
    """Whether it does nothing on import: a docstring, `pass`, or the part for running a script."""
    match statement:
        case ast.Expr(ast.Constant()) | ast.Pass():
            return True
        case ast.If(test, orelse=[]):
            return ast.unparse(test) == "__name__ == '__main__'"
    return False


def _is_used(statement: ast.stmt, mentioned: set[str]) -> bool:
    """Whether a statement counts: all do but the plain functions and classes that go unmentioned.

    A definition with a decorator or a base class is not plain, since those may register it.
    """
    if not isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return True
    hooks = [
        *statement.decorator_list,
        *getattr(statement, "bases", []),
        *getattr(statement, "keywords", []),
    ]
    is_plain = all("dataclass" in _words(hook) for hook in hooks) and statement.name[:2] != "__"
    return statement.name in mentioned or not is_plain or bool(mentioned & _LOOKUPS)


def _words(statement: ast.AST) -> set[str]:
    """Return every name, attribute and text in a statement."""
    values = (value for node in ast.walk(statement) for _, value in ast.iter_fields(node))
    return {value for value in values if isinstance(value, str)}


def of_object(function: Any, own_modules: Collection[str]) -> str:
    """Hash a function, class or instance as it is in memory, with the values that it refers to."""
    return str(_Hasher({"__main__", *own_modules}).hash(function))[:12]


class _Hasher(NumpyHasher):
    """joblib's hasher, extended to hash the user's code and not only its name."""

    def __init__(self, own_modules: set[str]) -> None:
        super().__init__("sha256")
        self._own_modules = own_modules

    def reducer_override(self, value: Any) -> Any:
        contents = self._contents(value)
        # As the state of an object, so that code that refers to itself comes to an end.
        return NotImplemented if contents is None else (object, (), contents)

    def _contents(self, value: Any) -> list[Any] | None:
        if isinstance(value, CodeType):
            return [value.co_varnames, value.co_argcount, value.co_exceptiontable, _steps(value)]
        if isinstance(value, frozenset):
            return [set(value)]  # which joblib sorts
        if isinstance(value, ModuleType):
            return [value.__name__, value.__name__ in self._own_modules and _attributes(value)]
        if isinstance(value, FunctionType) and self._is_own(value):
            used = {name: value.__globals__.get(name) for name in _global_names(value.__code__)}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return [
                value.__code__,
                value.__defaults__,
                value.__kwdefaults__,
                vars(value),
                used,
                cells,
            ]
        if isinstance(value, type) and self._is_own(value):
            return [value.__name__, value.__bases__, _attributes(value)]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if hasattr(type(value), "cache_info") or isinstance(value, staticmethod | classmethod):
            return [value.__wrapped__]
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [value.py_func]
        return None

    def _is_own(self, value: FunctionType | type) -> bool:
        """Whether it is the user's code, and not something that a library offers by that name."""
        found: Any = sys.modules.get(value.__module__)
        for name in value.__qualname__.split("."):
            found = getattr(found, name, None)
        return value.__module__ in self._own_modules or found is not value


def _steps(code: CodeType) -> list[tuple[str, Any]]:
    """List the instructions with their constants' values, whose indices a docstring would shift."""
    return [
        (each.opname, code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval)
        for each in dis.get_instructions(code)
    ]


def _global_names(code: CodeType) -> set[str]:
    own = {name for step, name in _steps(code) if step in ("LOAD_GLOBAL", "LOAD_NAME")}
    return own.union(*(_global_names(c) for c in code.co_consts if isinstance(c, CodeType)))


def _attributes(holder: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(holder).items() if name not in _BOOKKEEPING}

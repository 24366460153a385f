"""Taking one function out of a script, without running the script."""

import ast
import symtable
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ewsim.errors import InputError, one_line, require

_DEFINING = (
    *(ast.FunctionDef, ast.ClassDef, ast.Assign, ast.AnnAssign, ast.AugAssign),
    *(ast.Import, ast.ImportFrom),
)


def definition_of(name: str, script: ast.Module) -> ast.Module:
    """Return the imports, definitions and assignments that the name needs, which may be none."""
    binding = {each: _bound_names(each) for each in _outer_statements(script)}
    if not any(name in names for names in binding.values()):
        return ast.Module([], [])
    unused, needed = dict(binding), {name, "*", "__future__"}
    while used := [each for each, names in unused.items() if names & needed]:
        for statement in used:
            del unused[statement]
            needed |= set(_global_names(symtable.symtable(ast.unparse(statement), "", "exec")))
    return ast.Module([each for each in binding if each not in unused], [])


def load(name: str, file: Path) -> Any:
    """Run only what defines the name in a script, and return its value."""
    namespace: dict[str, Any] = {"__name__": "__main__", "__file__": str(file), "__package__": None}
    previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(definition_of(name, ast.parse(file.read_bytes())), file, "exec"), namespace)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot take {name} from {file.name}: {one_line(error)}") from error
    finally:
        sys.dont_write_bytecode = previous
    require(
        name in namespace,
        f"{name} was passed to ewsim.run, but {file.name} does not define it at its top level, so "
        "only that script can run it",
    )
    return namespace[name]


def _outer_statements(node: ast.AST) -> Iterator[ast.stmt]:
    """Yield in order what defines a name outside any function, even under an `if` or a loop."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, _DEFINING):
            yield child
        else:
            yield from _outer_statements(child)


def _bound_names(statement: ast.stmt) -> set[str]:
    """Return the names that a statement sets, or whose attributes or items it sets."""
    match statement:
        case ast.FunctionDef(name) | ast.ClassDef(name):
            return {name}
        case ast.ImportFrom("__future__"):
            return {"__future__"}
        case ast.Import(aliases) | ast.ImportFrom(_, aliases):
            return {each.asname or each.name.partition(".")[0] for each in aliases}
    names, targets = set(), [*getattr(statement, "targets", ()), getattr(statement, "target", None)]
    while targets:
        match targets.pop():
            case ast.Name(name):
                names.add(name)
            case ast.Attribute(inner) | ast.Subscript(inner) | ast.Starred(inner):
                targets.append(inner)
            case ast.Tuple(items) | ast.List(items):
                targets += items
    return names


def _global_names(scope: symtable.SymbolTable) -> Iterator[str]:
    for symbol in scope.get_symbols():
        if symbol.is_referenced() and (symbol.is_global() or scope.get_type() != "function"):
            yield symbol.get_name()
    for inner in scope.get_children():
        yield from _global_names(inner)

"""Taking one function out of a script, without running the script."""

import ast
import symtable
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ewsim.errors import InputError, one_line, require
from ewsim.plugins.fingerprint import IS_SCRIPT, unneeded

REMEDY = (
    "Move it, with the values that it uses, to a module that the script imports, and run the study "
    "again"
)
_ASSIGNMENTS = ast.Assign | ast.AnnAssign | ast.AugAssign
_DEFINING = ast.FunctionDef | ast.ClassDef | ast.Import | ast.ImportFrom | _ASSIGNMENTS
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def definition_of(name: str, script: ast.Module) -> ast.Module:
    """Return the imports, definitions and assignments that the name needs, which may be none."""
    binding = {each: _bound_names(each) for each in _outer_statements(script)}
    if not any(name in names for names in binding.values()):
        return ast.Module([], [])
    unused = unneeded(binding, {name, "*", "__future__"}, _used_names)
    return ast.Module([each for each in binding if each not in unused], [])


def load(name: str, file: Path) -> Any:
    """Run only what defines the name in a script, and return its value if that is certain."""
    namespace: dict[str, Any] = {"__name__": "__main__", "__file__": str(file), "__package__": None}
    try:
        script = ast.parse(file.read_bytes())
        definition = definition_of(name, script)
        require(definition.body, "the script does not define it at its top level")
        _require_certain(name, definition, script)
        exec(compile(definition, file, "exec"), namespace)
        return namespace[name]
    except (Exception, SystemExit) as error:
        reason = error if isinstance(error, InputError) else one_line(error)
        raise InputError(f"cannot take {name} from {file.name}: {reason}. {REMEDY}") from error


def _require_certain(name: str, definition: ast.Module, script: ast.Module) -> None:
    """Refuse unless each value that the name needs is settled, whichever way the script goes.

    It must be set just once, or only by plain assignments above the name's own.
    """
    always_run = set(script.body)
    for statement in script.body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == IS_SCRIPT:
            always_run.update(statement.body)
    for statement in definition.body:
        is_certain = statement in always_run or isinstance(statement, ast.Import | ast.ImportFrom)
        require(is_certain, f"it needs line {statement.lineno}, which is inside a block")
    sources = defaultdict(set)
    for bound, source in _bindings(script):
        sources[bound].add(source)
    defined = set().union(*map(_bound_names, definition.body))
    own = min(each.lineno for each in definition.body if name in _bound_names(each))
    above = {
        node
        for each in definition.body
        if each.lineno < own and not isinstance(each, ast.FunctionDef | ast.ClassDef)
        for node in ast.walk(each)
    }
    for needed in sorted({name}.union(*map(_used_names, definition.body)) & sources.keys()):
        require(
            (len(sources[needed]) == 1 and needed in defined) or sources[needed] <= above,
            f"it needs {needed}, which is set again, or not by a plain assignment",
        )


def _bindings(node: ast.AST) -> Iterator[tuple[str, object]]:
    """Yield each global name that is set or deleted, with the node or the import that does it."""
    for child in ast.iter_child_nodes(node):
        match child:
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                yield name, child
                inner = (each for each in ast.walk(child) if isinstance(each, ast.Global))
                yield from ((own, each) for each in inner for own in each.names)
            case ast.Import(aliases):
                for each in aliases:
                    top = each.name.partition(".")[0]
                    yield (each.asname, each.name) if each.asname else (top, top)
            case ast.ImportFrom(module, aliases):
                yield from ((each.asname or each.name, (module, each.name)) for each in aliases)
            case ast.Name(name, ast.Store() | ast.Del()):
                yield name, child
            case _ if not isinstance(child, _SCOPES):
                yield from _bindings(child)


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


def _used_names(statement: ast.stmt) -> set[str]:
    return set(_global_names(symtable.symtable(ast.unparse(statement), "", "exec")))


def _global_names(scope: symtable.SymbolTable) -> Iterator[str]:
    for symbol in scope.get_symbols():
        if symbol.is_referenced() and (symbol.is_global() or scope.get_type() != "function"):
            yield symbol.get_name()
    for inner in scope.get_children():
        yield from _global_names(inner)

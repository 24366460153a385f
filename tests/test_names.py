"""One name, one meaning. `make lint` checks the direction of the imports."""

import ast
import re
from collections import Counter

from tests.helpers import ROOT


def type_names(tree):
    """Its classes, and its aliases, which are the assigned names in CamelCase."""
    for statement in tree.body:
        match statement:
            case ast.ClassDef(name):
                yield name.lstrip("_")
            case ast.Assign([ast.Name(name)]) if re.match("[A-Z][a-z]", name):
                yield name


def test_no_two_types_share_a_name():
    trees = (ast.parse(path.read_bytes()) for path in ROOT.glob("ewsim/**/*.py"))
    counts = Counter(name for tree in trees for name in type_names(tree))
    assert counts["Region"] == counts["Floats"] == 1
    assert [name for name, count in counts.items() if count > 1] == []

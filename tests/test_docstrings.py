"""The docstrings of the public names, from which the API reference is made."""

import doctest
import inspect
import re

import pytest

import ewsim as package

PUBLIC = [getattr(package, name) for name in package.__all__]
DOCUMENTED = [
    each for each in PUBLIC if not (inspect.isclass(each) and issubclass(each, Exception))
]
RESULTS = (package.StudyResult, package.Inference)  # which users do not construct


def section(public, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(\n\n\w+\n---|\Z)", inspect.getdoc(public), re.S | re.M)
    assert found, f"no section {title}"
    return found[1]


def names_in(text):
    heads = re.findall(r"^(\S[^:\n]*)", text, re.M)
    return [name.strip("* ") for head in heads for name in head.split(",")]


@pytest.mark.parametrize("public", DOCUMENTED)
def test_it_lists_its_parameters_or_attributes_and_what_it_returns(public):
    if public in RESULTS:
        assert names_in(section(public, "Attributes"))
    else:
        assert names_in(section(public, "Parameters")) == list(inspect.signature(public).parameters)
    if inspect.isfunction(public):
        assert section(public, "Returns")


@pytest.mark.parametrize("public", DOCUMENTED)
def test_its_example_runs(public, ewsim):
    example = doctest.DocTestParser().get_doctest(
        section(public, "Examples"), {"__name__": "__main__"}, public.__name__, None, 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)
    assert (failed, attempted > 0) == (0, True)

"""Which changes to a user's code count as an edit."""

import functools
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from ewsim.plugins.packing import pack
from ewsim.plugins.plugin import Plugin
from tests.helpers import needs_r

FILES = {
    "mine.py": """
import functools, importlib
from dataclasses import dataclass
from helpers.inner import scale
import far
LIMIT = 3
@functools.cache
def cached(n):
    return 1 if n == 0 else n * cached(n - 1)
@dataclass
class Shape:
    width: float = 2.5
    def reach(self):
        return max(self.width, key=None)
def method(data, rng):
    return scale(cached(LIMIT)), Shape(), far.OFFSET, data.x, data.y in {"a", "b"}, {"kept": 7}
def lazy(data, rng):
    return importlib.import_module("late").VALUE
def other(data, rng):
    return 11
x = 13
""",
    "helpers/__init__.py": "UNIT = 17\n",
    "helpers/inner.py": "import helpers\ndef scale(value):\n    return helpers.UNIT + value + 19\n",
    "elsewhere/far.py": "OFFSET = 23\n",
    "late.py": "VALUE = 29\n",
}
EDITS = [
    ("LIMIT = 3", "LIMIT = 4"),
    ("1 if n", "2 if n"),
    ("2.5", "2.6"),
    ("key=None", "default=None"),
    ('"kept": 7', '"kept": 8'),
    ("17", "18"),
    ("19", "20"),
]
NO_EDITS = [
    ("LIMIT = 3", "# why\n\nLIMIT = (3)"),
    ("import functools", '"""A module."""\nimport functools'),
    ("def method(data, rng):", 'def method(data, rng):\n    """A method."""'),
    ("class Shape:", 'class Shape:\n    """A class."""'),
    ("def scale(value):", 'def scale(value):\n    """A helper."""'),
    ("return 11", "return 12"),
    ("x = 13", "x = 13\nif __name__ == '__main__':\n    print(1)"),
]


@pytest.fixture
def fingerprint(folder, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.syspath_prepend(folder / "elsewhere")

    def after(old="", new="", *, name="method", in_memory=False):
        for path, text in FILES.items():
            Path(path).parent.mkdir(exist_ok=True)
            Path(path).write_text(text.replace(old, new))
        for module in ("mine", "helpers", "helpers.inner", "far"):
            sys.modules.pop(module, None)
        plugin = Plugin("method", f"mine.{name}")
        return (pack(plugin.factory) if in_memory else plugin).provenance.fingerprint

    return after


@pytest.mark.parametrize("in_memory", [False, True])
def test_code_counts_and_comments_docstrings_and_other_functions_do_not(fingerprint, in_memory):
    first = fingerprint(in_memory=in_memory)
    changed = [
        edit for edit in EDITS + NO_EDITS if fingerprint(*edit, in_memory=in_memory) != first
    ]
    assert changed == EDITS


def test_a_helper_counts_wherever_it_lies_and_however_it_is_reached(fingerprint):
    assert fingerprint("23", "24") != fingerprint()
    assert fingerprint("29", "30", name="lazy") != fingerprint(name="lazy")
    lookups = [f"return {value}\nTABLE = globals()" for value in (11, 12)]
    assert len({fingerprint("return 11", lookup) for lookup in lookups}) == 2


def test_a_function_of_a_script_has_the_same_fingerprint_in_every_process(fingerprint):
    fingerprint()
    script = "import sys; sys.path.append('elsewhere')" + FILES["mine.py"]
    script += "from ewsim.plugins.packing import pack; print(pack(method).provenance.fingerprint)"
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script.replace("13", seed)],
            env=os.environ | {"PYTHONHASHSEED": seed},
        )
        for seed in ("1", "2")
    }
    assert len(printed) == 1


def test_a_cached_helper_travels_with_its_method():
    @functools.lru_cache(maxsize=5)
    def factorial(n):
        return 1 if n == 0 else n * factorial(n - 1)

    assert pickle.loads(pack(lambda: (factorial(4), factorial.cache_info().maxsize)).pickled)() == (
        24,
        5,
    )


@needs_r
def test_every_file_that_r_sources_counts(folder):
    Path("mine.R").write_text(
        "for (file in 'first.R') source(file)\nplace <- '.'\n"
        "method <- function(y, x, z, level) base::source(file.path(place, 'inside.R'))\n"
    )
    Path("first.R").write_text("source('second.R')\n")
    seen = []
    for name, text in [
        ("second.R", "a <- 1"),
        ("inside.R", "b <- 1"),
        ("inside.R", "b <- 2"),
        ("second.R", "a <- 2"),
    ]:
        Path(name).write_text(f"{text}\n")
        seen.append(Plugin("method", "mine.R").provenance.fingerprint)
    assert len(set(seen)) == 4
    Path("second.R").write_text("# why\na  <-  2\n")
    assert Plugin("method", "mine.R").provenance.fingerprint == seen[-1]

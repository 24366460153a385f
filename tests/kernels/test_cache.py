"""A copy of the package, with a small kernel of its own that is quick to compile."""

import subprocess
import sys

import numba
import numpy as np
import pytest

from ewsim.kernels.jit import OPTIONS
from tests.helpers import copy_of_the_package

HELPER = "from ewsim.kernels.jit import helper\n@helper\ndef inner(): return {}\n"
KERNEL = """
from ewsim.kernels.jit import kernel
from ewsim.kernels.inner import inner
@kernel
def outer(): return inner()
print(outer())
"""


@pytest.fixture
def kernels(folder):
    copy_of_the_package(folder)
    (folder / "ewsim/kernels/inner.py").write_text(HELPER.format(1))
    (folder / "ewsim/kernels/outer.py").write_text(KERNEL)
    return folder / "ewsim/kernels"


def answer_and_whether_compiled():
    command = [sys.executable, "-B", "-m", "ewsim.kernels.outer"]
    ran = subprocess.run(command, capture_output=True, text=True, check=True)
    return int(ran.stdout), "compiling the kernels" in ran.stderr


def test_a_kernel_follows_an_edit_to_another_file(kernels):
    assert answer_and_whether_compiled() == (1, True)
    assert answer_and_whether_compiled() == (1, False)
    (kernels / "inner.py").write_text(HELPER.format(2))
    assert answer_and_whether_compiled() == (2, True)
    assert len(list(kernels.glob("__pycache__/*.kernel"))) == 1


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(kernels):
    answer_and_whether_compiled()
    (cached,) = kernels.glob("__pycache__/*.kernel")
    sound = cached.read_bytes()
    for damaged in (sound[:100], sound[:500] + bytes([sound[500] ^ 1]) + sound[501:]):
        cached.write_bytes(damaged)
        assert answer_and_whether_compiled() == (1, True)
    assert answer_and_whether_compiled() == (1, False)


def test_a_process_that_outlives_an_edit_stores_nothing_under_the_wrong_source(kernels):
    """As across a checkout of another commit and back."""
    inner = kernels / "inner.py"
    script = f"""
import pathlib, ewsim.kernels.jit
pathlib.Path({str(inner)!r}).write_text({HELPER.format(2)!r})
import ewsim.kernels.inner
pathlib.Path({str(inner)!r}).write_text({HELPER.format(1)!r})
import ewsim.kernels.outer
"""
    assert int(subprocess.check_output([sys.executable, "-B", "-c", script])) == 2
    assert answer_and_whether_compiled() == (1, True)


def test_numba_still_heeds_the_private_option_that_turns_off_reference_counting():
    with pytest.raises(Exception, match="NRT required"):
        numba.njit(**OPTIONS)(lambda: np.zeros(3).sum())()

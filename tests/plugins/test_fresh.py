"""Nothing that a call does to its method's settings, defaults or attributes reaches another."""

import functools
import pickle
import random
import shutil
import threading
from collections import defaultdict

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import splu

from ewsim import InputError, Region, run
from ewsim.plugins.fresh import LARGE_BYTES, Fresh
from tests.helpers import ROOT


@pytest.fixture
def length(folder):
    shutil.copy(ROOT / "tests/cases/defaults/toys.py", ".")

    def mean_length(method, **keys):
        result = run(study="custom", process="toys.small", methods=[method], **keys)
        return result.summary.query("metric == 'length'")["value"].item()

    return mean_length


def test_a_default_that_grows(length):
    assert length("toys.remembers", reps=20) == 2


def test_an_attribute_that_grows(length):
    assert length("toys.Loosens", reps=600) == pytest.approx(0.82, abs=0.01)


@pytest.mark.slow
def test_the_number_of_workers_does_not_matter(length):
    assert length("toys.Loosens", reps=600, jobs=1) == length("toys.Loosens", reps=600, jobs=2)


class Slotted:
    __slots__ = ("seen",)

    def __init__(self):
        self.seen = defaultdict(list)

    def __call__(self):
        self.seen["own"].append(1)
        return len(self.seen["own"])


class OnItsClass:
    seen = []  # noqa: RUF012

    def __call__(self):
        self.seen.append(1)
        OnItsClass.added = getattr(OnItsClass, "added", 0) + 1
        return len(self.seen) * OnItsClass.added


def with_defaults(seen=[], *, _more=[]):  # noqa: B006
    seen.append(1)
    _more.append(1)
    return len(seen) * len(_more)


def on_itself():
    on_itself.count = getattr(on_itself, "count", 0) + 1
    return on_itself.count


def closure():
    count = 0

    def counting():
        nonlocal count
        count += 1
        return count

    return counting


class Nesting:
    def __init__(self):
        self.count = 0
        self.step = lambda: setattr(self, "count", self.count + 1)
        self.read = functools.cache(self._read)
        self.whole = np.zeros((3, 2))
        self.part, self.helper, self.counting = self.whole[1:, 1], OnItsClass(), closure()

    def _read(self):
        return self.count

    @staticmethod
    def remember(seen=[]):  # noqa: B006
        seen.append(1)
        return len(seen)

    def __call__(self):
        self.step()
        self.whole += 1
        parts = self.read(), self.part[0], self.helper(), self.counting(), self.remember()
        return np.prod(parts) * self.count


def decorated(function):
    return functools.wraps(function)(lambda: function())


@pytest.mark.parametrize(
    "method",
    [
        Slotted(),
        Slotted().__call__,
        OnItsClass(),
        with_defaults,
        functools.partial(with_defaults, []),
        on_itself,
        closure(),
        Nesting(),
        decorated(with_defaults),
    ],
)
def test_every_call_is_the_first(method):
    fresh = Fresh(method)
    assert [fresh() for _ in range(3)] == [1, 1, 1]


class Overwriting:
    def __init__(self, size):
        self.table = np.zeros(size)

    def __call__(self):
        self.table[-1] += 2
        return Region(0, 0, self.table[-1:])


@pytest.mark.parametrize("size", [3, LARGE_BYTES])
def test_an_array_may_be_overwritten_and_returned(size):
    built = Overwriting(size)
    fresh = pickle.loads(pickle.dumps(Fresh(built)))
    assert [region.upper.item() for region in [fresh(), fresh()]] == [2, 2]
    assert not built.table.any()


UNSET, LOCK, FROZEN = object(), threading.Lock(), stats.t(3)
SOLVE = splu(sparse.csc_matrix(np.eye(2))).solve


def with_singletons(marker=UNSET, lock=LOCK, law=stats.norm, frozen=FROZEN, solve=SOLVE):
    assert (marker, lock, law) == (UNSET, LOCK, stats.norm)
    return frozen.rvs() * solve(np.ones(2))[0]


def test_what_has_no_copy_is_shared_and_the_global_generator_moves_on():
    fresh = Fresh(with_singletons)
    assert fresh() != fresh()


def test_a_generator_is_refused():
    def counting(numbers=(each for each in range(9))):
        return next(numbers)

    with pytest.raises(InputError, match="keep that in a variable of its module"):
        Fresh(counting)


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_random_generator_of_its_own_follows_that_of_the_call(kind):
    fresh = Fresh(lambda rng, own=kind(): own.random())  # noqa: B008
    first, second, again = (fresh(np.random.default_rng(seed)) for seed in (1, 2, 1))
    assert first == again != second

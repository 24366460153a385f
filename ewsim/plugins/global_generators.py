"""The global random generators, from which libraries such as scikit-learn draw."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@contextlib.contextmanager
def global_generators_restored() -> Iterator[None]:
    """Put the global generators back afterwards, so that the user's own draws are left alone."""
    previous = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(previous[0])
        np.random.set_state(previous[1])  # noqa: NPY002

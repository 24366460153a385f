"""Random generators that depend on names and values, never on position or order."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np

from ewsim.study.plan import Call, Scenario, digest


def data_generator(scenario: Scenario, rep: int) -> np.random.Generator:
    return _generator(scenario.stream, rep, "data")


def method_generator(call: Call) -> np.random.Generator:
    return _generator(call.scenario.stream, call.rep, "method", call.method.name)


def _generator(*parts: str | int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(int(digest(*parts), 16)))


@contextlib.contextmanager
def seeded_globally(rng: np.random.Generator) -> Iterator[None]:
    """Make code repeatable that draws from the global generators, as scikit-learn's does."""
    seed = rng.bit_generator.state["state"]["state"] % 2**32  # without advancing it
    previous = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(previous[0])
        np.random.set_state(previous[1])  # noqa: NPY002


def stream_signature() -> str:
    """Changes if NumPy changes how it turns a seed into the draws that ewsim uses."""
    rng = _generator("signature")
    draws = [
        rng.standard_normal(999),
        rng.standard_exponential(999),
        rng.standard_t(3, 99),
        rng.laplace(size=99),
        rng.uniform(size=9),
        rng.integers(500, size=99),
        rng.permutation(99),
        rng.choice(500, 15, replace=False),
    ]
    return digest([f"{np.sum(draw * np.arange(len(draw))):.4f}" for draw in draws])[:12]

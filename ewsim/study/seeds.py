"""Random generators that depend on names and values, never on position or order."""

import contextlib
import hashlib
import json
import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ewsim.study.plan import Call, Scenario, digest


class Stream(NamedTuple):
    """The random numbers of one data set, or of one method on it."""

    rng: np.random.Generator
    global_seed: int

    def start(self) -> np.random.Generator:
        """Also seeds the global generators, from which libraries such as scikit-learn draw."""
        random.seed(self.global_seed)
        np.random.seed(self.global_seed)  # noqa: NPY002
        return self.rng


# A key is all that a stream depends on, as JSON.


def data_key(scenario: Scenario, rep: int) -> str:
    return f'["{scenario.stream}", {rep}, "data"]'


def method_key(call: Call) -> str:
    return f'["{call.scenario.stream}", {call.rep}, "method", {json.dumps(call.method.name)}]'


def stream(key: str) -> Stream:
    """Seeded with the key's hash. NumPy takes that number faster as words, the lowest first."""
    words = hashlib.sha256(key.encode()).digest().removeprefix(bytes(4))[::-1]
    bits = np.random.PCG64(np.frombuffer(words, "<u4"))
    return Stream(np.random.Generator(bits), bits.state["state"]["state"] % 2**32)


@contextlib.contextmanager
def global_generators_restored() -> Iterator[None]:
    """For calls in the user's own process, whose random numbers must not depend on a study."""
    previous = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(previous[0])
        np.random.set_state(previous[1])  # noqa: NPY002


def stream_signature() -> str:
    """Changes if NumPy changes how it turns a seed into the draws that ewsim uses."""
    rng = stream('["signature"]').rng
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

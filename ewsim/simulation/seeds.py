"""Random generators that depend on names and values, never on position or order."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from ewsim.plugins.calling import seed_global_generators
from ewsim.simulation.plan import Call, Scenario, digest


class Stream(NamedTuple):
    """The random numbers of one data set, or of one method on it."""

    rng: np.random.Generator
    global_seed: int

    def start(self) -> np.random.Generator:
        """Return the generator, and seed the global ones."""
        seed_global_generators(self.global_seed)
        return self.rng


def data_key(scenario: Scenario, rep: int) -> str:
    """Return all that a data set's random numbers depend on, as JSON."""
    return f'["{scenario.stream}", {rep}, "data"]'


def method_key(call: Call) -> str:
    """Return all that a method's own random numbers depend on, as JSON."""
    return f'["{call.scenario.stream}", {call.rep}, "method", {json.dumps(call.method.name)}]'


def build_key(*identity: Any) -> str:
    """Return all that the random numbers depend on while a process or a method is built."""
    return f'["{digest(*identity)}", "build"]'


def stream(key: str) -> Stream:
    """Return the stream that is seeded with the SHA-256 hash of the key."""
    # NumPy takes a large seed faster as an array of words, with the lowest first.
    words = hashlib.sha256(key.encode()).digest().removeprefix(bytes(4))[::-1]
    bits = np.random.PCG64(np.frombuffer(words, "<u4"))
    return Stream(np.random.Generator(bits), bits.state["state"]["state"] % 2**32)


def stream_signature() -> str:
    """Return a hash that changes if NumPy turns a seed into other draws than before."""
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

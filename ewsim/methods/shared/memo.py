"""Reuse of design-only work between scenarios that share a design."""

import copy
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Pure = TypeVar("Pure", bound=Callable[..., Any])
LARGEST_KEPT_BYTES = 2**24


def remember_last(function: Pure) -> Pure:
    """Skip a call whose arguments equal the last call's, arrays included.

    The function must be pure, so a result never depends on what ran before it.
    """
    last: dict[str, tuple[Any, Any]] = {}

    @functools.wraps(function)
    def remembering(*arguments: Any) -> Any:
        known, result = last.pop("call", (None, None))
        if known is None or not all(map(np.array_equal, known, arguments)):
            del known, result  # free the old result before making the new one
            known, result = None, function(*arguments)
        if sum(getattr(argument, "nbytes", 0) for argument in arguments) <= LARGEST_KEPT_BYTES:
            last["call"] = known or copy.deepcopy(arguments), result
        return result

    return cast(Pure, remembering)


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed, which unlike a generator can be compared with the last call's."""
    return int(rng.integers(2**63))

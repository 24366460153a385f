"""Calling a process or a method, and checking what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ewsim.data import Data, Truth
from ewsim.errors import InputError, require
from ewsim.plugins.plugin import is_oracle, targets_of
from ewsim.region import Region

Sample = tuple[Data, Truth]


def draw(process: Callable[..., Any], rng: np.random.Generator) -> Sample:
    sample = process(rng)
    kinds = tuple(map(type, sample)) if isinstance(sample, tuple) else type(sample)
    require(kinds == (Data, Truth), "a process must return the pair (Data, Truth)")
    return sample


def apply(
    method: Callable[..., Any], name: str, data: Data, truth: Truth, rng: np.random.Generator
) -> list[Region]:
    answer = method(data, rng, truth) if is_oracle(method) else method(data, rng)
    return checked_regions(answer, method, name, data.q)


def checked_regions(answer: Any, method: Callable[..., Any], name: str, q: int) -> list[Region]:
    """The method's regions, each checked and with its label and target filled in."""
    regions = list(answer) if isinstance(answer, Sequence) else [answer]
    if not regions or not all(isinstance(region, Region) for region in regions):
        raise InputError(f"a method must return a Region or a list of them, not {answer!r:.60}")
    targets = [target for target in targets_of(method) if (target == "beta") == (q > 0)]
    regions = [_completed(region, name, targets, max(q, 1)) for region in regions]
    keys = {(region.target, region.label) for region in regions}
    require(len(keys) == len(regions), "two regions for one target have the same label")
    return regions


def _completed(region: Region, name: str, targets: list[str], length: int) -> Region:
    for part in ("estimate", "lower", "upper", "se"):
        if (values := getattr(region, part)) is not None:
            shape = values.shape
            require(shape == (length,), f"the {part} has shape {shape}; it must be ({length},)")
            require(np.isfinite(values).all(), f"the {part} is NaN or infinite")
    require((region.lower <= region.upper).all(), "the lower end is above the upper end")
    target = region.target or (targets[0] if len(targets) == 1 else None)
    require(target in targets, f"a region's target must be {' or '.join(targets)}, not {target}")
    label = str(region.label or name).encode(errors="replace").decode()
    return replace(region, target=target, label=label)

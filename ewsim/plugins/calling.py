"""Calling a process or a method, and checking what it returns."""

import contextlib
import math
import operator
import random
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ewsim.arrays import Floats
from ewsim.data import Data, Truth, targets_at
from ewsim.errors import InputError, require
from ewsim.plugins.plugin import is_oracle, targets_of
from ewsim.region import FailedRow, Region

Sample = tuple[Data, Truth]
Row = Region | FailedRow
Checked = TypeVar("Checked", Data, Region)


def draw(process: Callable[..., Any], rng: np.random.Generator) -> Sample:
    """Call a process, and check that it returns data and their truth."""
    sample = process(rng)
    kinds = tuple(map(type, sample)) if isinstance(sample, tuple) else type(sample)
    require(kinds == (Data, Truth), "a process must return the pair (Data, Truth)")
    return sample


def answer_of(
    method: Callable[..., Any], data: Data, truth: Truth, rng: np.random.Generator
) -> Any:
    """Call a method and return its answer unchecked. Only an oracle gets the truth."""
    return method(data, rng, truth) if is_oracle(method) else method(data, rng)


def apply(
    method: Callable[..., Any], name: str, data: Data, truth: Truth, rng: np.random.Generator
) -> list[Row]:
    """Call a method and return its checked rows."""
    return checked_rows(answer_of(method, data, truth, rng), method, name, data.q)


def checked_rows(answer: Any, method: Callable[..., Any], name: str, q: int) -> list[Row]:
    """Turn a method's answer into rows with a label and a target, each a region or a failure.

    If no row is a region, the first one's failure is raised as an `InputError`.
    """
    items = [answer] if isinstance(answer, Row) or not isinstance(answer, Sequence) else answer
    if not any(isinstance(item, Row) for item in items):
        raise InputError(f"a method must return a Region or a list of them, not {answer!r:.60}")
    possible = targets_at(q)
    targets = [target for target in targets_of(method) if target in possible]
    rows = [_checked_row(item, name, targets, max(q, 1)) for item in items]
    if len(rows) > 1:
        rows = _with_repeats_failed(rows)
    failed = [row for row in rows if isinstance(row, FailedRow)]
    if len(failed) == len(rows):
        raise InputError(failed[0].reason)
    return rows


def _checked_row(item: Any, name: str, targets: Sequence[str], length: int) -> Row:
    if not isinstance(item, Row):
        return FailedRow(f"a row must be a Region, not {item!r:.60}", name)
    label = str(item.label or name).encode(errors="replace").decode()
    target = item.target or (targets[0] if len(targets) == 1 else None)
    if target not in targets:
        return FailedRow(f"a region's target must be {' or '.join(targets)}, not {target}", label)
    if isinstance(item, FailedRow):
        return FailedRow(item.reason, label, target)
    if reason := _flaw(item, length):
        return FailedRow(reason, label, target)
    return replaced(item, target=target, label=label)


def replaced(value: Checked, **changes: Any) -> Checked:
    """Copy with changes, like `dataclasses.replace` but without checking every field again."""
    copied = object.__new__(type(value))
    vars(copied).update(vars(value), **changes)
    return copied


def _with_repeats_failed(rows: list[Row]) -> list[Row]:
    counts = Counter((row.target, row.label) for row in rows)
    reason = "two regions for one target have the same label"
    return [
        FailedRow(reason, row.label, row.target)
        if isinstance(row, Region) and counts[row.target, row.label] > 1
        else row
        for row in rows
    ]


def _flaw(region: Region, length: int) -> str:
    """Return why the region is no answer, or an empty string. An end may be infinite."""
    for part in ("estimate", "lower", "upper", "se"):
        if (values := getattr(region, part)) is not None and values.shape != (length,):
            return f"the {part} has shape {values.shape}; it must be ({length},)"
    lower, upper = region.lower.tolist(), region.upper.tolist()
    if not all(map(math.isfinite, region.estimate.tolist())):
        return "the estimate is NaN or infinite"
    if region.se is not None and not all(0 <= se < math.inf for se in region.se.tolist()):
        return "the se is NaN, infinite or negative: is the covariance positive definite?"
    if not all(end < math.inf for end in lower):
        return "the lower end is NaN or +inf"
    if not all(end > -math.inf for end in upper):
        return "the upper end is NaN or -inf"
    if not all(map(operator.le, lower, upper)):
        return "the lower end is above the upper end"
    if region.ellipsoid is not None and not _is_positive_definite(region.ellipsoid, length):
        return f"the covariance is not a positive definite matrix of shape ({length}, {length})"
    return ""


def _is_positive_definite(values: Floats, length: int) -> bool:
    """Judge a matrix by its correlations, so that the coefficients' units do not matter."""
    matrix = np.asarray(values, float)
    if matrix.shape != (length, length) or not np.isfinite(matrix).all():
        return False
    if matrix.diagonal().min() <= 0:
        return False
    spreads = np.sqrt(matrix.diagonal())
    correlations = matrix / np.outer(spreads, spreads)
    is_symmetric = np.abs(correlations - correlations.T).max() < 1e-6
    return bool(is_symmetric and np.linalg.eigvalsh(correlations)[0] > length * 1e-15)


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

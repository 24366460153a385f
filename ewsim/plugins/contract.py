"""Checking a method against the contract that the manual states."""

import copy
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ewsim.data import Data, Truth, with_share
from ewsim.errors import InputError, one_line, require
from ewsim.notices import notify
from ewsim.plugins import calling
from ewsim.plugins.calling import Sample, draw
from ewsim.plugins.fresh import Fresh
from ewsim.plugins.plugin import why_inapplicable
from ewsim.region import FailedRow, Region
from ewsim.scenarios.paper import Coefficient, Variance

# For one coefficient, for three, and for the variances: with more columns than rows, and with few.
PROCESSES: list[list[Any]] = [
    [Coefficient(n=60, p=p) for p in (80, 20)],
    [Coefficient(n=60, p=p, q=3) for p in (80, 20)],
    [Variance(n=60, p=p) for p in (80, 20)],
]
LOWER_LEVEL = 0.8  # than the data's own


def check_method(method: Callable[..., Any]) -> None:
    """Check that a method honours the contract, as `ewsim check` does.

    The method is called on small data sets, for each target that it declares. It must return sound
    regions of the right shape with the same labels each time, depend only on its data and its
    generator, and leave the data unchanged. A region must not shrink as the level rises, and one
    that ignores the level gets a note.

    Parameters
    ----------
    method : function or class
        A class is built with its default settings.

    Returns
    -------
    None
        If the method passes.

    Raises
    ------
    InputError
        If it does not. The message names the cause.

    Examples
    --------
    >>> import ewsim
    >>> def too_sure(data, rng):
    ...     return ewsim.Region(0, -1, 1)
    >>> ewsim.check_method(too_sure)
    Traceback (most recent call last):
    ewsim.errors.InputError: at q = 3, the estimate has shape (1,); it must be (3,) ...
    >>> too_sure.max_q = 1
    >>> ewsim.check_method(too_sure)
    """
    built: Any = method() if inspect.isclass(method) else method
    check_built(Fresh(built))


def check_built(built: Callable[..., Any]) -> None:
    """Check a method that is ready to be called, as a study has it."""
    for wide, tall in PROCESSES:
        data, truth = draw(wide, np.random.default_rng(0))
        if why_inapplicable(built, list(with_share(truth.values(data.q))), data.q):
            continue
        where = f"at q = {data.q}" if data.q else "for the variances"
        sample, *others = _samples(wide)
        try:  # the very first call is compared too, since it may set something up
            first = _answer(built, *sample, where)
        except InputError as error:
            sample, *others = _samples(tall)  # least squares has no answer with many columns
            first = _answer(built, *sample, where)
            notify(f"note: it has no answer with more columns than rows: {error}")
        for other in others:  # so that any state kept between calls shows, too
            labels = [_labels(each) for each in (first, _answer(built, *other, where))]
            require(
                labels[0] == labels[1],
                f"{where}, the rows are {labels[0]} on one data set and {labels[1]} on another: "
                "give the same labels always, and put what varies in `tuning`",
            )
        require(
            _numbers(_answer(built, *sample, where)) == _numbers(first),
            f"{where}, the same data and generator gave two answers: "
            "draw random numbers only from rng, and keep no state between calls",
        )
        _check_levels(built, sample, first, where)


def _check_levels(
    method: Callable[..., Any], sample: Sample, regions: list[Region], where: str
) -> None:
    """Compare the regions with those at a lower level."""
    data, truth = sample
    try:
        others = _answer(method, replace(data, level=LOWER_LEVEL), truth, where)
    except InputError as error:  # a method may serve one level, if it says so
        notify(f"note: it has no answer at the level {LOWER_LEVEL}: {error}")
        return
    extents = {(each.target, each.label): _extent(each) for each in others}
    for region in regions:
        row = "the region" if len(regions) == 1 else f"the row {region.label}"
        lower = extents.get((region.target, region.label))
        require(
            lower is None or lower <= _extent(region),
            f"{where}, {row} is larger at the level {LOWER_LEVEL} than at {data.level}: "
            "the level is the share to cover, and alpha is 1 - level",
        )
        if lower == _extent(region):
            notify(f"note: {where}, {row} is the same at the levels {LOWER_LEVEL} and {data.level}")


def _extent(region: Region) -> tuple[int, float]:
    """Return the number of its infinite ends, and how far out the others lie."""
    ends = [*region.upper, *-region.lower]
    return ends.count(math.inf), sum(filter(math.isfinite, ends))


def _samples(process: Callable[..., Any]) -> list[Sample]:
    return [draw(process, np.random.default_rng(seed)) for seed in range(3)]


def _labels(regions: list[Region]) -> str:
    return ", ".join(sorted({str(region.label) for region in regions}))


def _answer(method: Callable[..., Any], data: Data, truth: Truth, where: str) -> list[Region]:
    given = replace(data)
    try:
        with calling.global_generators_restored():
            calling.seed_global_generators(2)  # as a study does
            rows = calling.apply(
                method, "method", given, copy.deepcopy(truth), np.random.default_rng(2)
            )
        for row in rows:
            if isinstance(row, FailedRow):
                raise InputError(f"the row {row.label} fails: {row.reason}")
    except Exception as error:
        reason = error if isinstance(error, InputError) else f"the method raised {one_line(error)}"
        hint = " (if it handles one coefficient only, set its max_q = 1)" if data.q > 1 else ""
        raise InputError(f"{where}, {reason}{hint}") from error
    for name in ("y", "x", "z"):
        is_intact = np.array_equal(getattr(given, name), getattr(data, name))
        require(is_intact, f"{where}, the method changed data.{name}: work on a copy")
    return [row for row in rows if isinstance(row, Region)]


def _numbers(regions: list[Region]) -> list[tuple[Any, ...]]:
    return [(r.target, r.label, *r.estimate, *r.lower, *r.upper) for r in regions]

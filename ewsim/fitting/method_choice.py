"""Which method `infer` runs, and with which settings."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from ewsim.data import BETA
from ewsim.errors import require, unknown
from ewsim.methods.shared.scale_free import LARGEST_FULL_MODEL
from ewsim.methods.shared.weights import Sampling
from ewsim.plugins.fresh import Fresh
from ewsim.plugins.plugin import Plugin, is_oracle, name_of, targets_of

MethodFunction = Callable[..., Any]
# One data set can afford less Monte Carlo error than a simulation of thousands.
_CAREFUL: dict[str, dict[str, Any]] = {
    "ew": {"chains": 4},
    "ew_equivariant": {"chains": 4},
    "ew_joint": {"chains": 16},
    "ew_mixed": {"chains": 4},
    "dla": {"pooled_columns": 100, "full_paths": 10},
    "silm": {"pooled_columns": 100, "full_paths": 10, "draws": 20_000},
}


def methods_of(method: Any) -> list[str | MethodFunction]:
    """Return the methods in a list, or in a text with commas between them. None gives none."""
    if method is None:
        return []
    if isinstance(method, str) and not os.path.exists(method):  # noqa: PTH110
        method = [name.strip() for name in method.split(",")]
    methods = list(method) if isinstance(method, list | tuple) else [method]
    for each in methods:
        is_method = callable(each) or (isinstance(each, str) and each)
        require(is_method, f"a method is given by its name or as a function, not {each!r:.40}")
        require(methods.count(each) == 1, f"the method {each} is named twice")
    require(methods, "name at least one method")
    return methods


def with_settings(
    methods: Sequence[str | MethodFunction], target: str, settings: dict[str, Any]
) -> list[tuple[str | MethodFunction, dict[str, Any]]]:
    """Give each of several methods those settings that it has. With none, choose the default."""
    if len(methods) <= 1:
        default = "ew_joint" if target == BETA else "ew_mixed"
        return [(methods[0] if methods else default, settings)]
    known = [own_settings([method]) for method in methods]
    for key in settings.keys() - set().union(*known):
        raise unknown("setting", key, sorted(set().union(*known)))
    return [
        (method, {key: value for key, value in settings.items() if key in own})
        for method, own in zip(methods, known, strict=True)
    ]


def choose(
    method: str | MethodFunction, target: str, settings: dict[str, Any], shape: tuple[int, int]
) -> tuple[str, MethodFunction]:
    """Return the method's name and the built method. `shape` is that of the varying covariates."""
    if isinstance(method, str):
        defaults = _CAREFUL.get(method, {}) | _for_the_size(method, target, *shape)
        name, plugin = name_of(method), Plugin("method", method)
        built = plugin.build(plugin.with_defaults(defaults | settings, ""))
    else:
        require(not settings, "settings apply only to a method that is given by name")
        name, built = getattr(method, "__name__", type(method).__name__), Fresh(method)
    require(not is_oracle(built), f"{name} is an oracle: it needs the truth, as in a simulation")
    targets = targets_of(built)
    require(target in targets, f"{name} applies only to {' and '.join(targets)}, not to {target}")
    return name, built


def own_settings(methods: Sequence[str | MethodFunction]) -> set[str]:
    """Return the names of the settings of those methods that are given by name."""
    named = (method for method in methods if isinstance(method, str))
    return {key for method in named for key in Plugin("method", method).parameters}


def _for_the_size(method: str, target: str, n: int, p: int) -> dict[str, Any]:
    """Return the method's settings that depend on the numbers of rows and columns."""
    if method == "ew_mixed":
        return _for_ew_mixed(target, n, p)
    if method == "dml":  # an odd number of splits for the median, as many as the size allows
        return {"repeats": int(min(max(1e7 / (n * p), 4), 100)) | 1}
    return _for_ew(target, n, p) if method == "ew" else {}


def _for_ew_mixed(target: str, n: int, p: int) -> dict[str, Any]:
    """Its chains mix more slowly with many columns a row, and a step reads all of the table."""
    rows = min(n, p)
    if target == BETA:
        rows = max(rows, 64)  # with fewer, its steps get no faster
    wanted, affordable = max(2000, 400 * p / n), max(400, 6e9 / (p * rows))
    steps = int(min(wanted, affordable))
    settings = {"steps": steps, "burn_in": steps // 4}
    if target == BETA:
        settings["most_chains"] = min(steps // 100, 32)  # few if the table allows only short ones
    return settings


def _for_ew(target: str, n: int, p: int) -> dict[str, Any]:
    """Return settings for `ew`: the paper's sizes as far as the data allow, and a few more."""
    sizes = {max(min(size, p - 1, n // 2), 1) for size in Sampling.sizes}
    if target != BETA:
        return {"sizes": sorted(sizes)}
    if 0 < p - 1 <= min(n // 2, LARGEST_FULL_MODEL):
        sizes.add(p - 1)
    return {"sizes": sorted(sizes), "noise_tuning": "enlarged", "noise_divisor": "n-u"}

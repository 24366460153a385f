"""The quirks: switches that only imitate the printed tables, being a slip or a fitted constant.

`conf/reading/published.yaml` gives them to the paper's processes alone.
"""

from typing import Any, NamedTuple

from ewsim.methods import BUILT_IN
from ewsim.simulation.plan import Method, Scenario, digest
from ewsim.text import format_value


class Quirk(NamedTuple):
    """The method's setting that a quirk changes, and what that does."""

    method: str
    setting: str
    textbook: Any
    effect: str  # on the method's rows
    is_slip: bool = True  # and not a fitted constant


EXTRA_X_VARIANCE = "extra_x_variance"  # the one that belongs to a process
OF_METHODS = {
    "dml_variance": Quirk("dml", "variance", "textbook", "has a flipped sign in its variance"),
    "sl_noise_scale": Quirk("sl", "noise_scale", "variance", "takes σ for σ²"),
    "chive_noise_scale": Quirk("chive", "noise_scale", "variance", "takes σ for σ²"),
    "silm_largest_share": Quirk(
        "silm", "largest_share", 1, "caps its nodewise fits", is_slip=False
    ),
}
SWITCHES = (EXTRA_X_VARIANCE, *OF_METHODS)


def is_only_difference(first: Method, second: Method) -> bool:
    """Whether these are the same method, with settings that differ only in quirks."""
    differing = {
        key
        for key in first.settings | second.settings
        if digest(first.settings.get(key)) != digest(second.settings.get(key))
    }
    quirky = {quirk.setting for quirk in _of(first).values()}
    return first.path == second.path and bool(differing) and differing <= quirky


def imitates_a_slip(method: Method) -> bool:
    return any(quirk.is_slip for quirk in _in_effect(method).values())


def notes(scenario: Scenario, method: Method) -> list[str]:
    """Describe each quirk that affects the method's rows in this scenario."""
    found = [
        f"{method.name.upper() if method.name == quirk.method else method.name} {quirk.effect} "
        f"({switch}={format_value(method.settings[quirk.setting])})"
        for switch, quirk in _in_effect(method).items()
    ]
    if scenario.process == "coefficient" and (value := scenario.switches.get(EXTRA_X_VARIANCE)):
        found.append(f"X has added noise ({EXTRA_X_VARIANCE}={format_value(value)})")
    return found


def _in_effect(method: Method) -> dict[str, Quirk]:
    return {
        switch: quirk
        for switch, quirk in _of(method).items()
        if method.settings.get(quirk.setting, quirk.textbook) != quirk.textbook
    }


def _of(method: Method) -> dict[str, Quirk]:
    return {
        switch: quirk
        for switch, quirk in OF_METHODS.items()
        if method.path in (quirk.method, BUILT_IN[quirk.method])
    }

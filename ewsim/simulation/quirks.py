"""What only imitates the printed tables: the quirks, and data that are not as they are labelled.

A quirk is a switch that is a slip or a fitted constant.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ewsim.methods import BUILT_IN
from ewsim.scenarios import PAPER_PROCESSES, SIGNAL_VARIANCE
from ewsim.scenarios.designs import drawn_covariance
from ewsim.scenarios.paper import H_CORRELATION
from ewsim.simulation.plan import Method, Scenario
from ewsim.text import format_value


class Quirk(NamedTuple):
    """The method's setting that a quirk changes, and what that does."""

    method: str
    setting: str
    textbook: Any
    effect: str  # on the method's rows
    is_slip: bool = True  # and not a fitted constant


NOTICEABLE = 0.01  # as a share of a label's value
EXTRA_X_VARIANCE = "extra_x_variance"  # the one that belongs to a process
OF_METHODS = {
    "dml_variance": Quirk("dml", "variance", "textbook", "has a flipped sign in its variance"),
    "sl_noise_scale": Quirk("sl", "noise_scale", "variance", "takes σ for σ²"),
    "chive_noise_scale": Quirk("chive", "noise_scale", "variance", "takes σ for σ²"),
    "silm_largest_share": Quirk(
        "silm", "largest_share", 1, "caps its nodewise fits", is_slip=False
    ),
}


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


def mislabellings(scenario: Scenario) -> Iterator[str]:
    """Describe each way in which the data of one of the paper's scenarios differ from its label."""
    if scenario.process not in PAPER_PROCESSES:
        return
    values = scenario.switches | scenario.factors
    dist, rho, snr_x = values["dist"], values["rho"], values.get("snr_x")
    law = dist, values["construction"]
    if dist != "z" and values["noise_law"] == "gaussian" and "noise_dist" not in values:
        yield "the errors are Gaussian"
    if _differs(real_rho := drawn_covariance(*law, rho, 1), rho):
        yield f"ρ = {format_value(rho)} is about {real_rho:.2g}"
        if snr_x is None:
            yield f"σ²(μ) is then not exactly {values.get('snr_y', SIGNAL_VARIANCE):g}"
    if snr_x is None:
        return
    signal, h_variance = snr_x / (1 + snr_x), 1 / (1 + snr_x)
    noise = drawn_covariance(*law, 1, h_variance) + values.get(EXTRA_X_VARIANCE, 0)
    h_correlation = drawn_covariance(*law, H_CORRELATION, h_variance) / noise
    if _differs(signal / noise, snr_x):
        clause = f"SNR_X = {format_value(snr_x)} is about {float(f'{signal / noise:.2g}'):g}"
        if _differs(signal + noise, 1):
            clause += f" (X has the variance {signal + noise:.2f})"
        elif values["q"] > 1 and _differs(h_correlation, H_CORRELATION):
            clause += f" (the noises in X have the correlation {h_correlation:.2f})"
        yield clause


def _differs(real: float, label: float) -> bool:
    return abs(real - label) > NOTICEABLE * label + 1e-9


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

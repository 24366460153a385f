"""Upgrading the records and plans of formats 1 to 4, in memory as they are read.

Nothing else knows how those formats differ from today's, and no old file is ever written to.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from ewsim import methods, scenarios
from ewsim.config.overrides import value_of
from ewsim.simulation.plan import Plan, digest

Stored = dict[str, Any]  # a plan, a scenario or a method, as JSON

_RENAMED = {"code": "version", "source": "fingerprint", "tags": "swept"}
_ADDED_SWITCHES = {"extra_x_variance": 0, "silm_largest_share": 1, "dml_variance": "textbook"}
_QUIRKS = {*_ADDED_SWITCHES, "sl_noise_scale", "chive_noise_scale"}
_VARIABLE = re.compile(r"\+*hydra\.job\.env_set\.(\w+)=(.*)")


def upgraded_records(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Add the columns that an old file lacks, with no values."""
    for field in (each for each in schema if each.name not in table.column_names):
        table = table.append_column(field.name, pa.nulls(len(table), field.type))
    return table


def upgraded_run(stored: list[Stored]) -> list[Stored]:
    """Upgrade the plans of one old file, as far as that needs no others."""
    plans, variables = list(map(_renamed, stored)), dict[str, str]()
    for plan in plans:
        plan["scenarios"] = [_upgraded_scenario(_renamed(each)) for each in plan["scenarios"]]
        plan["methods"] = [_upgraded_method(_renamed(each)) for each in plan["methods"]]
        config = plan["config"]
        config["reading"] = _ADDED_SWITCHES | config["reading"]
        # What was called `corrected` had the data of `published`, and only lacked its slips.
        if config["reading"].get("name") == "corrected":
            config["reading"]["name"] = "published"
        if plan["swept"].get("reading") == "corrected":
            plan["swept"]["reading"] = "published without slips"
        if plan.get("command"):  # which only the first plan of a run has
            variables = _spelt_out(plan["command"])
        if variables:
            config.setdefault("env_set", variables)
    return plans


def _renamed(stored: Stored) -> Stored:
    return {_RENAMED.get(key, key): value for key, value in stored.items()}


def _upgraded_scenario(scenario: Stored) -> Stored:
    hashed = ("process", "version", "factors", "switches", "seed", "level")
    return scenario | {"stored_id": digest(*map(scenario.get, hashed))[:12]}


def _upgraded_method(method: Stored) -> Stored:
    hashed = ("name", "path", "version", "settings")
    method["stored_id"] = method.pop("first_id", "") or digest(*map(method.get, hashed))[:12]
    method.setdefault("oracle", method["path"] == "ls")
    if _is_one_of(method, "dla", "silm"):
        method["settings"].setdefault("full_paths", "all")
    return method


def _spelt_out(command: list[str]) -> dict[str, str]:
    """Return the variables of a run's command, unless they refer to other keys."""
    matches = filter(None, map(_VARIABLE.fullmatch, command))
    variables = {each[1]: str(value_of(each[2])) for each in matches}
    return {} if re.search(r"\$\{(?!oc\.env:)", str(variables)) else variables


def joined(runs: Iterable[list[Stored]]) -> list[Plan]:
    """Return the plans of all of a folder's old files, such that they show what they did."""
    plans = sorted((plan for run in runs for plan in run), key=lambda plan: plan["created"])
    _mark_unscaled_weights(plans)
    by_swept = defaultdict(list)
    for plan in plans:
        by_swept[digest(plan["swept"])].append(plan)
    for own in by_swept.values():
        _give_one_reading([plan for plan in own if _shared(plan) == _shared(own[-1])])
    return list(map(Plan.from_dict, plans))


def _mark_unscaled_weights(plans: list[Stored]) -> None:
    """Say that `ew` did not rescale a user's data, so that those records are not taken for new."""
    on_users_data = {
        method["stored_id"]
        for plan in plans
        if not all(scenarios.is_built_in(each["process"]) for each in plan["scenarios"])
        for method in plan["methods"]
    }
    for method in (method for plan in plans for method in plan["methods"]):
        if _is_one_of(method, "ew") and method["stored_id"] in on_users_data:
            method["settings"]["rescale"] = False


def _shared(plan: Stored) -> object:
    """Return what the plans had to agree on to be shown together, which the quirks were not."""
    config = plan["config"]
    switches = {key: value for key, value in config["reading"].items() if key not in _QUIRKS}
    return config["seed"], config["level"], switches


def _give_one_reading(plans: list[Stored]) -> None:
    """Make plans that were shown together agree on the quirks too, so that they still are.

    Their methods and scenarios keep the values that they ran with.
    """
    extra = {s["process"]: _extra_x_variance(plan) for plan in plans for s in plan["scenarios"]}
    for plan in plans:  # a process was shown only with the added noise of its latest run
        plan["applies"] = [
            names if extra[scenario["process"]] == _extra_x_variance(plan) else []
            for scenario, names in zip(plan["scenarios"], plan["applies"], strict=True)
        ]
    # A method could have quirks on the paper's processes, and none on others. That is a sweep now.
    alike = [plan for plan in plans if _kind(plan) == _kind(plans[-1])]
    others = [plan for plan in plans if _kind(plan) != _kind(plans[-1])]
    latest = _with_quirks(alike)
    is_a_sweep = any(latest.get(name, own) != own for name, own in _with_quirks(others).items())
    for plan in others if is_a_sweep else ():
        plan["swept"]["processes"] = _kind(plan)
    for together in (alike, others) if is_a_sweep else (plans,):
        for plan in together:
            plan["config"]["reading"] = together[-1]["config"]["reading"]


def _extra_x_variance(plan: Stored) -> float:
    return float(plan["config"]["reading"]["extra_x_variance"])


def _kind(plan: Stored) -> str:
    is_papers = plan["scenarios"][0]["process"] in scenarios.PAPER_PROCESSES
    return "the paper's" if is_papers else "others"


def _with_quirks(plans: list[Stored]) -> dict[str, str]:
    """Return the latest id of each method that ran and can have a quirk, by its name."""
    return {
        method["name"]: method["stored_id"]
        for plan in plans
        for method in plan["methods"]
        if _is_one_of(method, "dml", "sl", "chive", "silm")
        and any(method["name"] in names for names in plan["applies"])
    }


def _is_one_of(method: Stored, *names: str) -> bool:
    return any(method["path"] in (name, methods.BUILT_IN[name]) for name in names)

"""Upgrading the records and plans of formats 1 to 4, in memory as they are read.

Nothing else knows how those formats differ from today's, and no old file is ever written to.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from ewsim import methods, scenarios
from ewsim.config.overrides import value_of
from ewsim.plugins.plugin import is_ewsims
from ewsim.simulation.plan import UNKNOWN, Plan, digest, hash_of_variables
from ewsim.simulation.quirks import EXTRA_X_VARIANCE, OF_METHODS

Stored = dict[str, Any]  # a plan, a scenario or a method, as JSON

_RENAMED = {"code": "version", "source": "fingerprint", "tags": "swept"}
_ADDED_SWITCHES = {"extra_x_variance": 0, "silm_largest_share": 1, "dml_variance": "textbook"}
_QUIRKS = [EXTRA_X_VARIANCE, *OF_METHODS]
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
        if plan.get("command"):  # which only the first plan of a run has
            variables = _spelt_out(plan["command"])
        if variables:
            config.setdefault("env_set", variables)
        given = config.get("env_set", {})
        plan["variables_hash"] = UNKNOWN if "${" in str(given) else hash_of_variables(given)
        plan["joins_sweeps"] = False  # or a sweep could displace what was shown beside it
        plan["discarded"] = plan.get("stale", [])  # since the cause is not stored
        for source in plan.get("sources", {}).values():
            source["files"] = [] if source["module"] else source["files"]  # hashed by another rule
        Plan.from_dict(plan)  # so that a damaged plan is noticed with its file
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
    totals: Counter[tuple[str, ...]] = Counter()
    for plan in (each for each in plans if "borrowed" in each["config"]):  # only its own calls
        totals.update({tuple(key): count for *key, count in plan["config"].pop("borrowed")})
        plan["borrowed"] = [[*key, count] for key, count in totals.items()]
    by_swept = defaultdict(list)
    for plan in plans:
        by_swept[digest(plan["swept"])].append(plan)
    for own in by_swept.values():
        _give_one_reading([plan for plan in own if _shared(plan) == _shared(own[-1])])
    for reading in (plan["config"]["reading"] for plan in plans):
        if reading.get("name") == "corrected":  # which was `published` without its slips
            reading["name"] = "published"
    return list(map(Plan.from_dict, plans))


def _mark_unscaled_weights(plans: list[Stored]) -> None:
    """Say that `ew` did not rescale a user's data, so that those records are not taken for new."""
    on_users_data = {
        method["stored_id"]
        for plan in plans
        if not all(is_ewsims("process", each["process"]) for each in plan["scenarios"])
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
    """Make plans that were shown together agree on the quirks too, so that they still are."""
    extra = {s["process"]: _extra_x_variance(plan) for plan in plans for s in plan["scenarios"]}
    for plan in plans:  # a process was shown only with the added noise of its latest run
        plan["applies"] = [
            names if extra[scenario["process"]] == _extra_x_variance(plan) else []
            for scenario, names in zip(plan["scenarios"], plan["applies"], strict=True)
        ]
    # A quirk could be on for the paper's processes and off for others. That is a sweep now.
    alike = [plan for plan in plans if _kind(plan) == _kind(plans[-1])]
    others = [plan for plan in plans if _kind(plan) != _kind(plans[-1])]
    first, second = _in_effect(alike), _in_effect(others)
    is_a_sweep = first | second != second | first
    for plan in others if is_a_sweep else ():
        plan["swept"]["processes"] = _kind(plan)
    for together in (alike, others) if is_a_sweep else (plans,):
        readings = [plan["config"]["reading"] for plan in together]
        disputed = [name for name in _QUIRKS if len({each[name] for each in readings}) > 1]
        papers = [plan["config"]["reading"] for plan in together if _kind(plan) != "others"]
        values = (papers or readings)[-1] | _in_effect(together)
        for reading in readings:
            reading.update({name: values[name] for name in disputed})


def _extra_x_variance(plan: Stored) -> float:
    return float(plan["config"]["reading"][EXTRA_X_VARIANCE])


def _kind(plan: Stored) -> str:
    is_papers = plan["scenarios"][0]["process"] in scenarios.PAPER_PROCESSES
    return "the paper's" if is_papers else "others"


def _in_effect(plans: list[Stored]) -> dict[str, Any]:
    """Return each quirk's value in the latest of these plans that ran anything which has it."""
    values = {}
    for plan in plans:
        for scenario, names in zip(plan["scenarios"], plan["applies"], strict=True):
            if names and EXTRA_X_VARIANCE in scenario["switches"]:
                values[EXTRA_X_VARIANCE] = scenario["switches"][EXTRA_X_VARIANCE]
        running = {name for names in plan["applies"] for name in names}
        for method in (each for each in plan["methods"] if each["name"] in running):
            for name, quirk in OF_METHODS.items():
                if _is_one_of(method, quirk.method):
                    values[name] = method["settings"].get(quirk.setting, quirk.textbook)
    return values


def _is_one_of(method: Stored, *names: str) -> bool:
    return any(method["path"] in (name, methods.BUILT_IN[name]) for name in names)

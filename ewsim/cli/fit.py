"""`ewsim fit`: intervals from a data file."""

import contextlib
import json
import logging
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from ewsim.data import BETA, TARGETS
from ewsim.datafiles.formats import read_table
from ewsim.datafiles.names import clean, split_names
from ewsim.datafiles.sheet import Hints
from ewsim.errors import InputError, require, unknown
from ewsim.fitting.inference import ALL, infer
from ewsim.fitting.result import Inference, summary_of
from ewsim.notices import logger, notify

_KEYWORD = re.compile(
    "`(of|method|keep|factor|ignore|missing|drop_missing|na_level|adjust|jobs|steps|transpose)`"
)


def main(arguments: Namespace) -> int:
    target, response = arguments.target or BETA, clean(arguments.response)
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    if target == BETA:
        require(
            arguments.of or arguments.all,
            "name the columns of interest with --of or --all, or a variance with --target",
        )
    settings = _settings(arguments)
    if arguments.plot:
        from ewsim.plotting import require_plottable

        require_plottable(arguments.plot)
    codes = [code for text in arguments.missing for code in split_names([], text)]
    hints = Hints(
        response,
        arguments.decimal,
        arguments.encoding,
        arguments.sheet,
        arguments.transpose,
        labels=[*arguments.factor, arguments.cluster or ""],
        missing=codes,
    )
    try:
        frame = read_table(arguments.file, hints)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from error

    options = {
        name: getattr(arguments, name)
        for name in ("method", "level", "seed", "cluster", "drop_missing", "na_level", "adjust")
    }
    for role in ("of", "keep", "factor", "ignore"):
        options[role] = [
            name for text in getattr(arguments, role) for name in split_names(list(frame), text)
        ] or None
    if arguments.all:
        options["of"] = ALL
    jobs = int(arguments.jobs) if (arguments.jobs or "").isdecimal() else arguments.jobs
    for key in settings.keys() & {*options, "jobs", "target"}:
        raise InputError(f"{key} has an option of its own, and is no setting for --set")
    if codes:
        settings["missing"] = codes
    if arguments.no_second_interval:
        settings["second_interval"] = False
    with _in_the_commands_words():
        result = infer(frame, response, target=target, jobs=jobs, **options, **settings)
    if arguments.plot:
        result.plot(arguments.plot)
    if arguments.json:
        print(json.dumps(_records(result), indent=2))
    else:
        print(summary_of(result, _as_option))
    return 0


def _as_option(keyword: str, value: str) -> str:
    return f"--method {value}" if keyword == "method" else f"--set {keyword}={value}"


def _records(result: Inference) -> list[dict[str, Any]]:
    """Return the rows for JSON, each with the shares of its controls, or None if it chose none."""
    table = result.table.replace([np.inf, -np.inf], np.nan).astype(object)  # JSON has neither
    controls: dict[tuple[Any, str], dict[str, float]] = {}
    for name, method, control, share in result.controls.itertuples(index=False):
        controls.setdefault((name, method), {})[control] = share
    rows = table.where(table.notna(), None).to_dict("records")
    return [row | {"controls": controls.get((row["name"], row["method"]))} for row in rows]


def _settings(arguments: Namespace) -> dict[str, Any]:
    settings = {}
    if arguments.steps is not None:
        has_chains = any(
            name.strip().startswith("ew") for name in (arguments.method or "ew").split(",")
        )
        require(has_chains, "--steps applies only to the ew methods")
        require(arguments.steps >= 1, f"--steps must be at least 1, not {arguments.steps}")
        settings = {"steps": arguments.steps, "burn_in": arguments.steps * 3 // 7}
    for text in arguments.set:
        from ewsim.config.overrides import value_of  # Hydra is slow to import

        key, equals, value = text.partition("=")
        require(equals, f"--set takes KEY=VALUE, not {text!r}")
        settings[key] = value_of(value)
    return settings


@contextlib.contextmanager
def _in_the_commands_words() -> Iterator[None]:
    """Rewrite the keywords of `infer` in errors, warnings and notices as the command's options."""

    def translated(message: object) -> str:
        return _KEYWORD.sub(lambda found: f"--{found[1].replace('_', '-')}", str(message))

    def translate(record: logging.LogRecord) -> bool:
        record.args = (translated(record.getMessage()),)
        return True

    logger.addFilter(translate)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            notify(f"warning: {message}")
    except InputError as error:
        raise InputError(translated(error)) from error
    finally:
        logger.removeFilter(translate)

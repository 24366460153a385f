"""ewsim fit"""

import json
import warnings
from argparse import Namespace

import pandas as pd

from ewsim.data import BETA, TARGETS
from ewsim.datafiles.formats import Hints, read_sheet
from ewsim.datafiles.sheet import clean
from ewsim.datafiles.table import find_column, numeric_frame, split_names
from ewsim.errors import InputError, require, unknown
from ewsim.fitting.inference import ChainWarning, infer
from ewsim.notices import notify


def main(arguments: Namespace) -> int:
    target, response = arguments.target or BETA, clean(arguments.response)
    if target not in TARGETS:
        raise unknown("target", target, TARGETS)
    if target == BETA:
        require(arguments.of, "name the columns of interest with --of, or a variance with --target")
    else:
        require(not arguments.of, f"--of does not apply to {target}, which uses all columns")
    settings = {}
    if arguments.steps is not None:
        require(arguments.method.startswith("ew"), "--steps applies only to ew and ew_equivariant")
        require(arguments.steps >= 1, f"--steps must be at least 1, not {arguments.steps}")
        settings = {"steps": arguments.steps, "burn_in": arguments.steps * 3 // 7}
    try:
        frame, of = _read(arguments, response)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from error

    options = {name: getattr(arguments, name) for name in ("method", "level", "seed")}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ChainWarning)
        result = infer(frame, response, of or None, target=target, **options, **settings)
    for warning in caught:
        notify(f"warning: {str(warning.message).replace('`steps`', '--steps')}")
    if arguments.json:
        table = result.table.astype(object)
        print(json.dumps(table.where(table.notna(), None).to_dict("records"), indent=2))
    else:
        print(result.summary())
    return 0


def _read(arguments: Namespace, response: str) -> tuple[pd.DataFrame, list[str]]:
    def note(message: str) -> None:
        notify(f"note: {message}")

    hints = Hints(response, arguments.decimal, arguments.encoding, arguments.sheet)
    sheet = read_sheet(arguments.file, hints, note)
    of, ignored = (split_names(sheet.names, text) for text in (arguments.of, arguments.ignore))
    by_position = {find_column(sheet.names, name): name for name in of}
    require(find_column(sheet.names, response) not in by_position, f"{response!r} is the response")
    of = list(by_position.values())
    return numeric_frame(sheet, [response, *of], ignored, arguments.drop_missing, note), of

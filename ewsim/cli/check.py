"""`ewsim check`: test a method against the contract."""

import warnings
from argparse import Namespace

from ewsim.errors import InputError
from ewsim.notices import notify
from ewsim.plugins.contract import check_built
from ewsim.plugins.plugin import Plugin


def main(arguments: Namespace) -> int:
    method = Plugin("method", arguments.method).build({})
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: notify(f"warning: {message}")
            check_built(method)
    except InputError as error:
        notify(f"{arguments.method} breaks the contract: {error}")
        return 1
    print(f"{arguments.method} honours the contract.")
    return 0

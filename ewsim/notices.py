"""Telling the user what they should know: on standard error, through the logger `ewsim`."""

import logging
import sys

from ewsim.text import single_line


class _StandardError(logging.Handler):
    """Writes to whatever `sys.stderr` is at the time, since notebooks and progress bars swap it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"ewsim: {record.getMessage()}", file=sys.stderr, flush=True)


logger = logging.getLogger("ewsim")
logger.addHandler(_StandardError())
logger.propagate = False


def notify(message: str) -> None:
    logger.warning("%s", single_line(message))

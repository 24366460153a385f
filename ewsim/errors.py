"""The errors that ewsim raises on purpose."""

import difflib
import signal
import subprocess
from collections.abc import Iterable

STDERR_CHARACTERS = 500


class InputError(ValueError):
    """A setting, file or data set that cannot be used. The message names the cause."""


class DegenerateFitError(ArithmeticError):
    """The method has no answer on these data. The message names the cause."""


class EditedError(InputError):
    """A file of the user's code has been edited while it was in use."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} was edited during the run, which would mix two versions of it. "
            "What is stored is from the first: repeat the command"
        )


def require(condition: object, message: str) -> None:
    """Raise an `InputError` with this message unless the condition holds."""
    if not condition:
        raise InputError(message)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest one."""
    spellings = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), spellings, n=1, cutoff=0.5)
    if nearest:
        hint = f"; did you mean {spellings[nearest[0]]!r}?"
    else:
        shown = list(spellings.values())
        more = ", ..." if len(shown) > 20 else ""
        hint = f"; choose from {', '.join(shown[:20])}{more}" if shown else ""
    return InputError(f"unknown {kind} {name!r}{hint}")


def one_line(error: BaseException) -> str:
    """Return the error's type and message on one line, with what a failed subprocess said."""
    text = f"{type(error).__name__}: {error}"
    for cause in (error, error.__cause__, error.__context__):
        if isinstance(cause, subprocess.CalledProcessError | subprocess.TimeoutExpired):
            text = with_stderr(text, cause.stderr or cause.output or "")
            break
    return " ".join(text.split())


def with_stderr(text: str, stderr: str | bytes) -> str:
    """Append the last words of standard error to the text, if there are any."""
    words = (stderr if isinstance(stderr, str) else stderr.decode(errors="replace")).split()
    return f"{text} [stderr: {' '.join(words)[-STDERR_CHARACTERS:]}]" if words else text


def describe_ending(code: int) -> str:
    """Describe how a process ended, from its return code."""
    return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"

"""An R process for each R file, so that no method meets another's code, and the messages to it.

A value is two integers, its kind and its length, and then its items: nothing for NULL, doubles for
logicals and numbers, or texts. A list has its names and then its values. A text is its length and
its UTF-8 bytes. So numbers pass exactly, and R needs no package.
"""

import atexit
import contextlib
import os
import shutil
import struct
import subprocess
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ewsim.errors import DegenerateFitError, EditedError, describe_ending, require

SCRATCH_VARIABLE = "EWSIM_SCRATCH"  # a folder that the runner deletes when it kills a worker
USAGE_VARIABLE = "EWSIM_NOTES_USAGE"  # if it is set, R notes the files that it opens
MOST_SESSIONS = 24  # of about 60 MB each; further files take turns in the last one
_NULL, _LOGICAL, _NUMBERS, _TEXTS, _LIST = range(5)


class RError(DegenerateFitError):
    """An error in R, or the end of its process."""


class RWarning(UserWarning):
    """A warning from R."""


class RCode(NamedTuple):
    """A file of code that R has read."""

    path: str
    code: str  # without comments and layout
    is_own: bool  # and not an installed package's


def ask(file: str, known: dict[str, RCode], **request: Any) -> Any:
    """Send a request to the file's R process, and return its answer or raise its error.

    The code that R reads is added to what is `known`, and must not differ from that.
    If R ends, the request is tried once more in a new process, as a call in Python is.
    """
    message = b"".join(_encoded(request | {"file": file}))
    try:
        answer = _exchange(file, message)
    except RError:
        answer = _exchange(file, message)
    for read in (RCode(**each) for each in answer["read"]):
        if known.setdefault(read.path, read) != read and read.is_own:
            end(file)  # or its next call would go on with the new code
            raise EditedError(read.path)
    for text in answer["warnings"]:
        warnings.warn(text, RWarning, stacklevel=2)
    if "error" in answer:
        failure = RError(answer["error"])
        calls = answer["calls"]
        start = next((i for i, call in enumerate(calls) if call.startswith("method(")), len(calls))
        failure.add_note("\n  ".join(["R's calls:", *calls[start:-2]]))
        raise failure
    return answer["value"]


def _exchange(file: str, message: bytes) -> Any:
    session = _session(file)
    try:
        session.requests.write(message)
        session.requests.flush()
        return _decoded(session.answers)
    except BaseException as error:  # even after Ctrl-C, its next answer would be this one
        del _sessions[file]
        has_ended = isinstance(error, EOFError | BrokenPipeError)
        code = session.close(patience=5 if has_ended else 0)
        if has_ended:
            raise RError(f"R ended ({describe_ending(code)})") from None
        raise


class _Session:
    def __init__(self) -> None:
        require(
            shutil.which("Rscript"),
            "a method in R needs R, but Rscript is not on the PATH. Install it with "
            "`apt install r-base-core` or `brew install r`, or from https://cran.r-project.org",
        )
        (their_input, our_output), (our_input, their_output) = os.pipe(), os.pipe()
        theirs, program = (their_input, their_output), Path(__file__).with_name("serve.R")
        scratch = {"TMPDIR": os.environ[SCRATCH_VARIABLE]} if SCRATCH_VARIABLE in os.environ else {}
        self._process = subprocess.Popen(
            ["Rscript", program, *(f"/dev/fd/{each}" for each in theirs)],
            stdin=subprocess.DEVNULL,
            stdout=2,  # standard output is for results
            pass_fds=theirs,
            env=os.environ | scratch,
        )
        for each in theirs:
            os.close(each)
        self.requests, self.answers = os.fdopen(our_output, "wb"), os.fdopen(our_input, "rb")

    def close(self, patience: float) -> int:
        """End R, killing it after `patience` seconds, and return its exit code."""
        for pipe in (self.requests, self.answers):
            with contextlib.suppress(OSError):
                pipe.close()
        try:
            return self._process.wait(patience)
        except subprocess.TimeoutExpired:
            self._process.kill()
            return self._process.wait()


_sessions: dict[str, _Session] = {}  # by file


def _session(file: str) -> _Session:
    if file not in _sessions:
        if len(_sessions) >= MOST_SESSIONS:
            end(next(reversed(_sessions)))
        _sessions[file] = _Session()
    return _sessions[file]


def end(file: str) -> None:
    """End the file's R process, so that the next request reads the file afresh."""
    if session := _sessions.pop(file, None):
        session.close(patience=1)


@atexit.register
def _end_all() -> None:
    for file in list(_sessions):
        end(file)


def _encoded(value: Any) -> Iterator[bytes]:
    if value is None:
        yield struct.pack("ii", _NULL, 0)
        return
    if isinstance(value, Mapping) or _is_nested(value):
        is_named = isinstance(value, Mapping)
        yield struct.pack("ii", _LIST, len(value))
        yield from map(_encoded_text, map(str, value) if is_named else [""] * len(value))
        for item in value.values() if is_named else value:
            yield from _encoded(item)
        return
    items = np.ravel(value)
    if items.dtype.kind == "U":
        yield struct.pack("ii", _TEXTS, len(items))
        yield from map(_encoded_text, items)
    else:
        yield struct.pack("ii", _LOGICAL if items.dtype.kind == "b" else _NUMBERS, len(items))
        yield items.astype(float, copy=False).tobytes()


def _is_nested(value: Any) -> bool:
    """Whether it has items that no vector in R could hold as they are."""
    if not isinstance(value, list | tuple):
        return np.ndim(value) > 1
    kinds = {np.asarray(each).dtype.kind if np.isscalar(each) else "O" for each in value}
    return not (kinds <= set("iuf") or kinds in ({"b"}, {"U"}))


def _encoded_text(text: str) -> bytes:
    content = os.fsencode(text)
    return struct.pack("i", len(content)) + content


def _decoded(pipe: IO[bytes]) -> Any:
    """Read a value. A vector of length 1 becomes its item, and a list with names a dict."""

    def read(size: int) -> bytes:
        if len(content := pipe.read(size)) < size:
            raise EOFError
        return content

    def text() -> str:
        return read(*struct.unpack("i", read(4))).decode(errors="replace")

    kind, count = struct.unpack("ii", read(8))
    if kind == _NULL:
        return None
    if kind == _LIST:
        names, values = [text() for _ in range(count)], [_decoded(pipe) for _ in range(count)]
        is_named = names and all(names) and len(set(names)) == count
        return dict(zip(names, values, strict=True)) if is_named else values
    if kind == _TEXTS:
        items: list[Any] = [text() for _ in range(count)]
    else:
        items = np.frombuffer(read(8 * count)).tolist()
        if kind == _LOGICAL:
            items = [item if np.isnan(item) else bool(item) for item in items]
    return items[0] if count == 1 else items

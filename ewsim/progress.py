"""Progress: a bar on a terminal, and plain lines anywhere else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ewsim.notices import logger
from ewsim.text import duration

Progress = Callable[[int, int], None]  # how many are done, and how many there are to do in all


class ProgressLines:
    """Prints at the start, at the end, and in between at growing intervals of at most a minute.

    The pace is measured from the first finished work on, since the time before that goes into
    starting workers and compiling.
    """

    def __init__(self, unit: str = "calls") -> None:
        self._unit = unit
        self._started = self._printed = self._first_time = 0.0
        self._first_done = 0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0:
            self._started = now
        elif not self._first_done:
            self._first_time, self._first_done = now, done
            self._printed = now  # the next line waits until there is a pace to tell
        elapsed = now - self._started
        if done in (0, total) or now - self._printed >= min(max(elapsed / 4, 5), 60):
            line = f"{done:,} of {total:,} {self._unit} ({done / total:.0%}) in {duration(elapsed)}"
            if self._first_done < done < total:
                pace = (now - self._first_time) / (done - self._first_done)
                line += f", about {duration(pace * (total - done))} left"
            print(line, file=sys.stderr, flush=True)
            self._printed = now


@contextmanager
def progress_display(unit: str = "calls", *, is_wanted: bool = True) -> Iterator[Progress]:
    """Yield the function that shows progress. It does nothing if the logger `ewsim` is off."""
    if not (is_wanted and logger.isEnabledFor(logging.WARNING)):
        yield lambda done, total: None
    elif not sys.stderr.isatty():
        yield ProgressLines(unit)
    else:
        from rich import console, progress

        columns = (
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            unit,
            progress.TimeRemainingColumn(),
            "left",
        )
        with progress.Progress(
            *columns, console=console.Console(stderr=True), refresh_per_second=2
        ) as bar:
            task = bar.add_task("", total=None, visible=False)
            yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)

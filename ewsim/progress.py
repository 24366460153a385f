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
    """Prints at the start, at the end, and at growing intervals of at most a minute."""

    def __init__(self, unit: str = "calls") -> None:
        self._unit = unit
        self._started = self._printed = 0.0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0:
            self._started = now
        elapsed = now - self._started
        if done in (0, total) or now - self._printed >= min(max(elapsed / 4, 5), 60):
            left = (
                f", about {duration(elapsed * (total / done - 1))} left" if 0 < done < total else ""
            )
            count = f"{done:,} of {total:,} {self._unit} ({done / total:.0%})"
            print(f"{count} in {duration(elapsed)}{left}", file=sys.stderr, flush=True)
            self._printed = now


@contextmanager
def progress_display(unit: str = "calls") -> Iterator[Progress]:
    """Silent if the logger `ewsim` is."""
    if not logger.isEnabledFor(logging.WARNING):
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

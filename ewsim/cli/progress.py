"""Progress: a bar on a terminal, and plain lines anywhere else."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from ewsim.cli.printing import duration


class ProgressLines:
    """Prints at the start, at the end, and at growing intervals of at most a minute."""

    def __init__(self) -> None:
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
            line = f"{done:,} of {total:,} calls ({done / total:.0%}) in {duration(elapsed)}{left}"
            print(line, file=sys.stderr, flush=True)
            self._printed = now


@contextmanager
def progress_display() -> Iterator[Callable[[int, int], None]]:
    if not sys.stderr.isatty():
        yield ProgressLines()
        return
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "left"
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=2) as bar:
        task = bar.add_task("Compiling", total=None)
        yield lambda done, total: bar.update(task, description="Calls", completed=done, total=total)

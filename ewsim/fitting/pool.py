"""Worker processes that last for one job.

joblib would keep its own, and with them the modules and the R code of an earlier call.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from joblib.externals import loky

from ewsim.errors import InputError

Result = TypeVar("Result")


def map_in_workers(
    function: Callable[[Any], Result], items: Iterable[Any], jobs: int
) -> Iterator[Result]:
    """In order."""
    pool = loky.ProcessPoolExecutor(jobs)
    # Not `pool.map`: loky cannot be stopped cleanly with more items than its queue holds.
    submitted = (pool.submit(function, item) for item in items)
    try:
        waiting = deque(itertools.islice(submitted, 2 * jobs))
        while waiting:
            yield waiting.popleft().result()
            waiting.extend(itertools.islice(submitted, 1))
    except loky.BrokenProcessPool as error:
        raise InputError("a worker process died: it crashed or ran out of memory") from error
    finally:
        pool.shutdown(kill_workers=True)

"""Do one job in a fresh process, and print its seconds and its peak memory in MB (Linux only)."""

import contextlib
import os
import re
import sys
import time
from pathlib import Path

import numpy as np


def peak_memory(pid: int | str) -> float:
    """Return a process's peak MB. Unlike getrusage, it leaves out what the parent held."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def compute(*overrides: str) -> tuple[float, float]:
    """Return the seconds of a run without its report, and the MB of its largest worker."""
    from ewsim.config.hydra_session import RunRequest
    from ewsim.runner.run import Run

    run = Run(RunRequest(overrides), {}, saves=False)
    times, peaks = [], []

    def progress(done: int, total: int) -> None:
        times.append(time.perf_counter())
        if done == total:
            for status in Path("/proc").glob("[0-9]*/status"):
                with contextlib.suppress(OSError):
                    if f"PPid:\t{os.getpid()}\n" in status.read_text():
                        peaks.append(peak_memory(status.parent.name))

    run.carry_out(run.out, progress)
    return times[-1] - times[0], max(peaks)


def interval(name: str, n: str, p: str) -> tuple[float, float]:
    """One tuned interval, with the loading of the compiled kernel."""
    from ewsim.plugins.plugin import Plugin
    from ewsim.scenarios.paper import Coefficient

    data = Coefficient(n=int(n), p=int(p))(np.random.default_rng(0))[0]
    start = time.perf_counter()
    Plugin("method", name).build({})(data, np.random.default_rng(1))
    return time.perf_counter() - start, peak_memory("self")


print(*(compute if sys.argv[1] == "compute" else interval)(*sys.argv[2:]))

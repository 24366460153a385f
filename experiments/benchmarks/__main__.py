"""Run every benchmark, or those named: python -m experiments.benchmarks [NAME ...]"""

import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from ewsim.kernels.warm_up import warm_up
from ewsim.text import aligned
from experiments.benchmarks import fitting, kernels, runs, sizes, variances

BENCHMARKS = {
    "sampler": kernels.sampler,
    "lone_chain": kernels.lone_chain,
    "nodewise": kernels.nodewise,
    "study": runs.study,
    "release": runs.against_release,
    "cheap": sizes.cheap_call,
    "rows": sizes.table_of_rows,
    "tenfold": sizes.tenfold,
    "r": runs.r_method,
    "genes": fitting.genes,
    "growth": fitting.growth,
    "mixed": variances.against_equivariant,
    "mixed_beta": variances.for_beta,
    "mixed_large": variances.large_tables,
    "scaling": runs.scaling,
    "large": runs.large_problems,
    "commands": runs.commands,
}


def processor() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    return next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())


if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    raise SystemExit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
print(f"{processor()}, Python {platform.python_version()}")
warm_up()
with threadpool_limits(1):
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{aligned(BENCHMARKS[name](), left=2)}", flush=True)

"""Time one call of `infer` in a fresh process; print its seconds, peak MB and idle MB (Linux).

fit_probe.py TABLE METHOD OF, where TABLE is ROWSxCOLUMNS, or FILE:RESPONSE:COLUMNS
"""

import re
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ewsim


def table(name: str) -> tuple[Any, Any]:
    """A file's most variable columns, or correlated ones like genes' expressions."""
    if ":" in name:
        file, response, count = name.split(":")
        frame = pd.read_csv(file).select_dtypes("number")
        y = frame.pop(response).to_numpy()
        return frame[frame.var().nlargest(int(count)).index].to_numpy(), y
    rng, (n, p) = np.random.default_rng(0), map(int, name.split("x"))
    x = rng.standard_normal((n, 10)) @ rng.standard_normal((10, p)) / 2 + rng.standard_normal(
        (n, p)
    )
    return x, x[:, :5].sum(axis=1) + 2 * rng.standard_normal(n)


def fit(x: Any, y: Any, method: str, of: str) -> None:
    if method == "hidimstat":
        from hidimstat import DesparsifiedLasso

        DesparsifiedLasso(random_state=0).fit_importance(x, y)
    elif of == "share":
        ewsim.infer(x, y, target="explained_share", method=method)
    else:
        ewsim.infer(x, y, 0 if of == "one" else of, method=method)


def memory(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


name, method, of = sys.argv[1:]
fit(*table("30x50"), method, of)  # imports, and loads the kernels
idle = memory("VmRSS")
x, y = table(name)
start = time.perf_counter()
fit(x, y, method, of)
seconds = time.perf_counter() - start
print(seconds, memory("VmHWM"), idle)

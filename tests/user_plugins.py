"""Methods and processes that the tests copy into a user's folder."""

import ctypes
import os
import random
import signal
import subprocess
import time
import warnings
from pathlib import Path

import numpy as np

from ewsim import Data, Region, Truth


def plain(data, rng, width=1.0):
    estimate = np.linalg.lstsq(data.x, data.y, rcond=None)[0] + rng.normal(scale=0.01)
    return Region(estimate, estimate - width, estimate + width)


def slow(data, rng):
    """Takes its time while a file named `brake` exists."""
    if Path("brake").exists():
        time.sleep(0.1)
    return plain(data, rng)


def faulty(data, rng, fault="raise"):
    """Goes wrong on the data sets whose first response is positive."""
    if data.y[0] <= 0:
        return plain(data, rng)
    if fault == "hang":
        Path("hanging").touch()
        ctypes.PyDLL(None).sleep(600)  # holds the interpreter lock, as compiled code does
    elif fault == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    elif fault == "exit":
        raise SystemExit(3)
    elif fault == "raise":
        raise RuntimeError("no <luck>\ntoday")
    answers = {"undefined": Region(np.nan, 0, 1), "shape": Region([0, 0], 0, 1), "type": (0.0, 1.0)}
    return answers[fault]


def dies_once(data, rng):
    if not Path("died").exists():
        Path("died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return plain(data, rng)


def vandal(data, rng):
    data.y[:] = 0
    return plain(data, rng)


def first_response(data, rng):
    return Region(data.y[0], -99, 99)


def named(data, rng):
    labels = ["=SUM(A1)", "<b>a&b</b>", "x|y_z_", "50% $\\input{x}#~^ é λ 漢"]
    return [Region(0, -1, 1, label=label) for label in labels]


def knife_edge(data, rng):
    """Stands for a chain that rounding sends another way: it turns on a sum's last digits."""
    machine = int(Path("machine").read_text())
    estimate = float((int(abs(data.y.sum()) * 2**46) + machine) % 2)
    return Region(estimate, estimate - 2, estimate + 2)


def flat(rng, n=30, shade="=dark"):
    x = rng.standard_normal(n)
    return Data(x + rng.standard_normal(n), rng.standard_normal((n, 4)), x), Truth(beta=1.0)


def hopeless(data, rng):
    raise ValueError(f"no good at {data.y[0]:.3f}")


def external(data, rng, captured=True):
    """Runs a program that fails on the data sets whose first response is positive."""
    script = "echo 'cannot open the' 'licence' >&2; exit 7" if data.y[0] > 0 else "true"
    subprocess.run(["sh", "-c", script], check=True, capture_output=captured)
    return plain(data, rng)


def chatty(data, rng):
    print("from Python")
    ctypes.CDLL(None).printf(b"from C\n")
    os.system("echo from a child >&2")
    if data.y[0] > 0:
        warnings.warn(f"no convergence at {data.y[0]}", stacklevel=1)
    return plain(data, rng)


def sleepy(data, rng, seconds=0.5):
    """Sleeps in small steps, so that time spent stopped is not time slept."""
    Path("sleeping").touch()
    for _ in range(10):
        time.sleep(seconds / 10)
    return plain(data, rng)


def witness(data, rng):
    """Reports the process that started its worker, and a variable of its environment."""
    if Path("brake").exists():
        time.sleep(0.1)
    return Region(0, -1, 1, tuning={"parent": os.getppid(), "shade": os.environ.get("SHADE")})


def global_noise(data, rng):
    return Region(np.random.normal() + random.random(), -9, 9)  # noqa: NPY002


def shifted(rng, n=60, centred=False):
    z = 5 + rng.standard_normal((n, 20))
    x = rng.standard_normal(n)
    data = Data(100 + x + z[:, 0] + rng.standard_normal(n), z, x)
    return data.centre() if centred else data, Truth(beta=1.0, support=np.array([0]))


def noisy(rng, n=60, p=40, sigma=1.0, noise_law="t", extra_x_variance=0.5):
    """For the variances. Its last two arguments have the names of switches."""
    z = rng.standard_normal((n, p))
    y = sigma * (2 * z[:, 0] + rng.standard_normal(n))
    return Data(y, z), Truth(noise_variance=sigma**2, support=[0])


def picky(data, rng):
    """Two rows with one interval, of which the second is left out whenever it would miss 0."""
    centre = 2 * rng.standard_normal()
    labels = ["always", "when_easy"] if abs(centre) < 1.96 else ["always"]
    return [Region(centre, centre - 1.96, centre + 1.96, label=label) for label in labels]


def half_broken(data, rng):
    estimates = {"good": 0.0, "fragile": np.nan if data.y[0] > 0 else 0.0}
    return [Region(estimate, -1, 1, label=label) for label, estimate in estimates.items()]


def one_sided(data, rng):
    return [Region(0.5, 0, np.inf, label="from_zero"), Region(0.5, -np.inf, np.inf, label="all")]
